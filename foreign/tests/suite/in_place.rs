//! Unions, bit-fields and flexible arrays; paths, out parameters, constants, overruns and bad addresses.

use foreign::Value::{Bytes, Float, Floats, Int, Ints, UInt, Void};
use foreign::{Block, CallError, CallOptions, Declarations, Library, Out, Place, Value, Want};

use crate::support::{
    Workshop, assert_refused, call, fixture, function, open, read, record, try_call, variable, write,
};

/// The same library, with its types from its debug information and from its source as a header.
fn both_ways(check: impl Fn(&Library)) {
    let shop = Workshop::new();
    check(&open(&shop.build("cc -g3 -O1", &fixture("records.c"))));
    let (shop, mut declarations) = (Workshop::new(), Declarations::new());
    declarations.add_file(fixture("records.c")).unwrap();
    check(&Library::open(shop.build("cc -s", &fixture("records.c")), &declarations).unwrap());
}

fn place(library: &Library, text: &str, count: Option<usize>) -> Result<Place, CallError> {
    let (name, path) = foreign::split_path(text);
    variable(library, name).place(path, count)
}

fn get(library: &Library, text: &str, count: Option<usize>) -> Result<Value, CallError> {
    place(library, text, count)?.read()
}

fn set(library: &Library, text: &str, count: Option<usize>, value: Value) -> Result<(), CallError> {
    // SAFETY: nothing else is using the library, and an address that is bad is not mapped.
    unsafe { place(library, text, count)?.write(&value, &[], None) }
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(outcome: Result<T, CallError>, words: &str) {
    assert!(outcome.as_ref().is_err_and(|error| error.reason().contains(words)), "{outcome:?}");
}

#[test]
fn generated_signatures_pass_every_value_both_ways() {
    for (seed, compiler) in (0..).zip(["cc -g", "cc -g -O1", "cc -gdwarf-4", "cc"]) {
        crate::generated::check(compiler, seed);
    }
}

#[test]
fn unions_and_bit_fields_convert() {
    both_ways(|library| {
        let status = |fault| record([("ready", Int(1)), ("trim", Int(-3)), ("fault", Int(fault))]);
        assert_eq!(read(library, "status"), Ok(status(0)));
        write(library, "status", record([("fault", Int(1))])).unwrap();
        assert_eq!(call(library, "same_status", &[read(library, "status").unwrap()]), status(1));
        assert_fails(set(library, "status.trim", None, Int(8)), "8 does not fit int:4, which holds -8 to 7");

        let one = record([("raw", Int(0x3f80_0000)), ("b", Ints(vec![0, 0, 0x80, 0x3f])), ("f", Float(1.0))]);
        assert_eq!(call(library, "same_reg", &[record([("f", Int(1))])]), one);
        let signalling_nan = call(library, "same_reg", &[record([("raw", Int(0x7f80_0001))])]);
        assert_eq!(call(library, "raw_of", &[signalling_nan]), Int(0x7f80_0001));
        assert_refused(
            library,
            "raw_of",
            &[record([("raw", Int(1)), ("f", Int(1))])],
            "raw and f of const union reg",
        );
        assert!(
            matches!(call(library, "fixed_reg", &[]), Value::Pointer(_)),
            "only a plain struct is copied"
        );
    });
}

#[test]
fn a_member_that_cannot_be_converted_is_left_out() {
    both_ways(|library| {
        assert_eq!(read(library, "odd"), Ok(record([("before", Int(1)), ("after", Int(2))])));
        assert_eq!(call(library, "get_odd", &[]), record([("before", Int(1)), ("after", Int(2))]));
        assert_fails(get(library, "odd.precise", None), "long double cannot be converted");
        assert_eq!(get(library, "guarded.count", None), Ok(Int(5)));
    });
}

#[test]
fn a_number_in_a_union_never_becomes_a_pointer() {
    both_ways(|library| {
        set(library, "either.number", None, Int(variable(library, "axes").address() as i64)).unwrap();
        assert!(
            matches!(read(library, "either"), Ok(Value::Struct(members)) if members[1..] == [("inner".into(), record([]))])
        );
        for path in
            ["either.pointer", "either.pointer[0]", "either.inner.text"].map(|path| get(library, path, None))
        {
            assert_fails(path, "shares a union");
        }
    });
}

#[test]
fn flexible_arrays_have_the_length_that_is_known() {
    both_ways(|library| {
        let mut arguments = [record([("n", Int(3)), ("data", Ints(vec![1, 2, 3]))])];
        try_call(library, "double_all", &mut arguments, Want::Auto).unwrap();
        assert_eq!(arguments[0], record([("n", Int(3)), ("data", Ints(vec![2, 4, 6]))]));
        assert_eq!(call(library, "count_of", &[record([("n", Int(9))])]), Int(9));
        assert_eq!(read(library, "packet"), Ok(record([("n", Int(2)), ("data", Ints(vec![7, 8]))])));
        assert_fails(get(library, "packet.data[2]", None), "past the end");
        assert_fails(get(library, "last_packet->data", None), "give a count");
        assert_eq!(get(library, "last_packet->data", Some(2)), Ok(Ints(vec![7, 8])));
    });
}

#[test]
fn paths_lead_through_members_indices_and_pointers() {
    both_ways(|library| {
        set(library, "axes[2].kp", None, Float(1.5)).unwrap();
        set(library, "ring.next->next.gains", Some(2), Floats(vec![3.0, 4.0])).unwrap();
        assert_eq!(
            get(library, "axes[ 0x2 ]", None),
            Ok(record([("kp", Float(1.5)), ("max_speed", Float(0.0))]))
        );
        assert_eq!(get(library, "axes[2].MAX-SPEED", None), Ok(Float(0.0)));
        assert_eq!(get(library, "ring.gains[1]", Some(2)), Ok(Floats(vec![4.0, 0.0])));
        assert_eq!(get(library, "ring.name", None), Ok("ring".into()));
        assert_eq!(get(library, "ring.name", Some(5)), Ok("ring\0".into()));
        let Ok(Value::Pointer(next)) = get(library, "ring.next", None) else { panic!("next is a handle") };
        assert_eq!(Place::behind(&next, "gains[0]", None).unwrap().read(), Ok(Float(3.0)));
        let mistakes = [
            ("axes[6].kp", "index 6 is past the end of struct axis [6]"),
            ("axes[-1]", "not a whole number"),
            ("axes[1", "never closed"),
            ("axes.kp", "give an index first"),
            ("axes[0].ki", "it has kp, max_speed"),
            ("axes[0].kp[0]", "neither an array nor a pointer"),
            ("axes[0]kp", "expected `.`"),
            ("axes[0].", "missing"),
            ("ring.gains[18446744073709551615]", "beyond any memory"),
            ("ring.nothing[0]", "null"),
            ("ring.wild[0]", "cannot be read"),
            ("ring.gains[10000000000000]", "cannot be read"),
            ("wild_text", "cannot be read"),
        ];
        for (path, words) in mistakes {
            assert_fails(get(library, path, None), words);
        }
        assert_fails(read(library, "wild_text"), "cannot be read");
        assert_fails(set(library, "ring.wild[0]", None, Int(1)), "cannot be written");
        assert_fails(set(library, "ring.frozen[0]", None, Int(1)), "cannot be written");
        assert_fails(set(library, "ring.name[0]", None, Int(1)), "const");
        assert_fails(get(library, "axes", Some(7)), "past the end");
    });
}

#[test]
fn out_parameters_get_their_memory_from_the_call() {
    both_ways(|library| {
        let fill = |count, asked| {
            let outs = [(0, None), (1, count), (3, Some(8))].map(|(index, count)| Out { index, count });
            let (mut arguments, mut options) = ([Void, Void, Int(asked), Void], CallOptions::default());
            options.outs = &outs;
            // SAFETY: an overrun of this size ends in the tripwire.
            unsafe { function(library, "fill").call_with(&mut arguments, Want::Auto, &mut options) }?;
            assert_eq!(options.errno, Some(libc::ETIMEDOUT));
            Ok(arguments)
        };
        let axis = record([("kp", Float(2.0)), ("max_speed", Float(0.0))]);
        assert_eq!(fill(Some(2), 2), Ok([axis, Ints(vec![7, 7]), Int(2), "arm".into()]));
        assert_eq!(fill(None, 1).unwrap()[1], Int(7));
        assert_fails(fill(Some(2), 3), "argument 2 (words): C wrote past the end of its 4 bytes");
    });
}

#[test]
fn a_write_past_a_copy_is_an_error() {
    let source = "void set(short *to, int n, int word) { while (n--) to[n] = word; }
                  void set_doubles(double *to, int n) { while (n--) to[n] = 0; }";
    let library = Workshop::new().load("cc -g", source);
    for (len, written, word) in
        [(1, 8, 7), (4, 5, 0), (0, 1, 7), (32, 33, -1), (3, 250, 7), (70_000, 70_001, 0)]
    {
        let set = |n| try_call(&library, "set", &mut [Ints(vec![0; len]), Int(n), Int(word)], Want::Auto);
        assert_fails(set(written), "past the end");
        assert_eq!(set(len as i64), Ok(Void));
    }
    let long = &mut [Floats(vec![1.0; 5000]), Int(5001)];
    assert_fails(try_call(&library, "set_doubles", long, Want::Auto), "past the end of its 40000 bytes");
}

#[test]
fn constants_have_the_values_that_c_gives_them() {
    both_ways(|library| {
        let constant = |text| foreign::find_constant(std::slice::from_ref(library), text);
        let cases = [
            ("AXES", Int(6)),
            ("MODE_FAULT", Int(2)),
            ("TINY", Float(1e-15)),
            ("HALF", Float(0.5)),
            ("TOP", UInt(1 << 63)),
            ("ALL_BUT_TWO", Int(0xffff_fffc)),
            ("BELOW", Int(-56)),
            ("VERSION", Bytes(b"v6\n".into())),
            ("ETIMEDOUT", Int(libc::ETIMEDOUT.into())),
            ("AXES * sizeof(struct axis)", Int(96)),
        ];
        for (text, value) in cases {
            assert_eq!(constant(text), Ok(value), "{text}");
        }
        assert!(constant("NOWHERE").unwrap_err().contains("-g3"));
        assert!(constant("EMPTY").unwrap_err().contains("no value"));
        assert_eq!(call(library, "same_int", &["mode-fault".into()]), Int(2));
        assert_refused(library, "same_int", &["mode-off".into()], "names no enumerator");
        assert_refused(library, "same_int", &["top".into()], "does not fit int");
    });
}

#[test]
fn a_block_has_a_known_length() {
    both_ways(|library| {
        let ty = foreign::find_type(std::slice::from_ref(library), "struct axis").unwrap();
        let block = Block::new(&ty, Some(2), usize::MAX).unwrap();
        let at = |path| Place::behind(&block.pointer(), path, None).unwrap().read();
        assert_eq!(at("[1].kp"), Ok(Float(0.0)));
        assert_fails(at("[2].kp"), "past the end");
        assert!(Block::new(&ty, Some(2), 31).is_err());
    });
}
