//! What holds for all data and all input.

use lisp::io::{Parsed, ReadOptions, Style, decode_source, print_to_bytes, read_form};
use lisp::{NIL, Package, Result, T, Value, Vm, sym};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::{assert_mentions, run, show, with_lisp};

#[derive(Clone, Debug)]
enum Datum {
    Integer(i128),
    Float(f64),
    String(Vec<u8>),
    Symbol(Package, Vec<u8>),
    Floats(Vec<f64>),
    Integers(Vec<i64>),
    Quoted(Box<Datum>),
    List(Vec<Datum>, Option<Box<Datum>>),
    Vector(Vec<Datum>),
}

fn datum() -> impl Strategy<Value = Datum> {
    let float = || prop_oneof![any::<f64>(), -1e3..1e3, Just(f64::INFINITY)];
    let name =
        || prop_oneof![vec(any::<u8>(), 0..5), vec(prop::sample::select(&b"1.E+-/:#|\\aINF "[..]), 0..5)];
    let package = prop::sample::select(&[Package::USER, Package::KEYWORD, Package::LISP][..]);
    let atom = prop_oneof![
        (any::<i128>(), 0..128).prop_map(|(number, shift)| Datum::Integer(number >> shift)),
        float().prop_map(Datum::Float),
        name().prop_map(Datum::String),
        (package, name()).prop_map(|(package, name)| Datum::Symbol(package, name)),
        vec(float(), 0..4).prop_map(Datum::Floats),
        vec(any::<i64>(), 0..4).prop_map(Datum::Integers),
    ];
    atom.prop_recursive(4, 24, 5, |inner| {
        let tail = prop::option::weighted(0.2, inner.clone().prop_map(Box::new));
        prop_oneof![
            (vec(inner.clone(), 0..5), tail).prop_map(|(elements, tail)| Datum::List(elements, tail)),
            vec(inner.clone(), 0..4).prop_map(Datum::Vector),
            inner.prop_map(|datum| Datum::Quoted(datum.into())),
        ]
    })
}

fn build(vm: &Vm, datum: &Datum) -> Value {
    let list =
        |elements: &[Datum], tail| elements.iter().rfold(tail, |rest, it| vm.cons(build(vm, it), rest));
    match datum {
        Datum::Integer(number) => vm.integer(*number),
        Datum::Float(number) => Value::float(*number),
        Datum::String(bytes) => vm.string(bytes),
        Datum::Symbol(package, name) => package.intern(vm, name).value(),
        Datum::Floats(numbers) => {
            vm.float_vector(&numbers.iter().filter_map(|&it| Value::float(it).as_float()).collect::<Vec<_>>())
        }
        Datum::Integers(numbers) => vm.integer_vector(numbers),
        Datum::Quoted(datum) => vm.list(&[sym!("quote"), build(vm, datum)]),
        Datum::List(elements, tail) => list(elements, tail.as_ref().map_or(NIL, |tail| build(vm, tail))),
        Datum::Vector(elements) => vm.vector(&list(elements, NIL).elements().collect::<Vec<_>>()),
    }
}

fn exact_text(vm: &Vm, value: Value) -> Result<Vec<u8>> {
    let settings = [sym!("*print-exact-floats*"), T, sym!("*print-circle*"), T];
    vm.bind_all(&settings, || print_to_bytes(vm, value, Style::Readable))
}

fn read(vm: &Vm, text: &[u8]) -> Result<Value> {
    vm.call(sym!("read-from-string"), &[vm.string(text)])
}

fn syntax_soup() -> impl Strategy<Value = Vec<u8>> {
    let pieces = "( ( ) ) ' ` , ,@ . \" | \\ # #( #1= #1# #2= #2# #+ #- #| |# #\\ #: #2a #f #2f #i #x #* #d #p #. #s \
                  #99999999999999999999 % [ ] ; : :: a nil or not 1 -2 1/0 1.5e + * = é \n \0";
    let piece = prop::sample::select(pieces.split(' ').chain([" "; 8]).collect::<Vec<_>>());
    vec(piece, 0..16).prop_map(|pieces| pieces.concat().into_bytes())
}

proptest! {
    #![proptest_config(Config { cases: 1000, rng_seed: RngSeed::Fixed(927), failure_persistence: None, ..Config::default() })]

    #[test]
    fn printed_data_reads_back_equal(datum in datum()) {
        with_lisp(|vm| {
            let value = build(vm, &datum);
            let text = exact_text(vm, value).unwrap();
            let is_equal = show(vm, || vm.call(sym!("equal"), &[value, read(vm, &text)?]));
            assert_eq!(is_equal, "t", "{}", text.escape_ascii());
        });
    }

    #[test]
    fn any_graph_of_conses_reads_back_with_its_shape(links in vec((0..9_usize, 0..9_usize), 1..8)) {
        with_lisp(|vm| {
            let nodes = vm.list_from(links.iter().map(|_| vm.cons(NIL, NIL)));
            let node = |index: usize| nodes.elements().nth(index).unwrap_or(Value::fixnum(index as i64));
            for (cons, &(car, cdr)) in nodes.elements().filter_map(Value::as_cons).zip(&links) {
                cons.set_car(node(car));
                cons.set_cdr(node(cdr));
            }
            let text = exact_text(vm, nodes).unwrap();
            let copy = read(vm, &text).unwrap();
            let twin = |index: usize| copy.elements().nth(index).unwrap_or(Value::fixnum(index as i64));
            for (index, &(car, cdr)) in links.iter().enumerate() {
                assert_eq!((twin(index).car_or_nil(), twin(index).cdr_or_nil()), (twin(car), twin(cdr)));
            }
        });
    }

    #[test]
    fn a_message_cut_anywhere_is_incomplete(datum in datum(), cut in any::<prop::sample::Index>()) {
        with_lisp(|vm| {
            let text = [exact_text(vm, build(vm, &datum)).unwrap(), b"\n".into()].concat();
            let options = ReadOptions { more_may_follow: true, ..ReadOptions::default() };
            let part = &text[..cut.index(text.len() - 1)];
            let expected = if part.is_empty() { Parsed::Nothing } else { Parsed::Incomplete };
            assert_eq!(read_form(vm, part, options).unwrap(), expected, "{}", part.escape_ascii());
            let whole = read_form(vm, &text, options).unwrap();
            assert!(matches!(whole, Parsed::Form { length, .. } if length == text.len() - 1), "{whole:?}");
        });
    }

    #[test]
    fn any_input_gives_a_form_or_a_lisp_error(bytes in prop_oneof![4 => syntax_soup(), 1 => vec(any::<u8>(), 0..40)]) {
        with_lisp(|vm| {
            for text in [&bytes, &decode_source(&bytes)] {
                if let Ok(Parsed::Form { form, length }) = vm.trap(|| read_form(vm, text, ReadOptions::default())).unwrap() {
                    assert!(length <= text.len() && !exact_text(vm, form).unwrap().is_empty());
                }
            }
        });
    }
}

#[test]
fn printing_circular_data_names_the_remedy() {
    for program in
        ["'#1=(a b . #1#)", "'(x #1=(a (b #1#)))", "#1=#(1 #1#)", "(pprint '#1=(a . #1#))", "'#1='#1#"]
    {
        assert_mentions(&run(program), &["circular", "*print-circle*"]);
    }
    assert_eq!(run("(let ((*print-length* 3)) (prin1-to-string '#1=(a . #1#)))"), "\"(a a a ...)\"");
}

#[test]
fn circular_or_huge_syntax_is_an_error() {
    let forms = ["#f#1=(1 . #1#)", "#2a#1=(#1# . #1#)", "`#1=(a . #1#)", "#+#1=(or #1#) a", "#1=#1#"];
    for form in forms.into_iter().chain([
        "%#1=(1 + . #1#)",
        "#99999999999999(a)",
        "(format nil \"~99999999999999a\" 1)",
    ]) {
        assert!(run(form).starts_with("error: "), "{form}");
    }
}
