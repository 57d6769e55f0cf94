//! What `fixtures/driver.c` must do, however it was built and wherever its types came from.

use foreign::Value::{Float, Floats, Int, Ints, List, UInt, Void};
use foreign::{CallError, Callback, Kind, Library, Value, Want};

use crate::support::{assert_refused, call, function, read, record, try_call, variable, write};

pub fn check(library: &Library) {
    prototypes(library);
    numbers(library);
    vectors(library);
    structs(library);
    pointers(library);
    variables(library);
}

fn point(x: f64, y: f64) -> Value {
    record([("x", Float(x)), ("y", Float(y))])
}

fn prototypes(library: &Library) {
    let listing: Vec<String> = library.symbols().iter().map(ToString::to_string).collect();
    for expected in [
        "float scale(real x, double factor)",
        "void twice(double *values, size_t count)",
        "size_t total_length(const char **words, int count)",
        "struct joint turn(struct joint j, double by)",
        "int apply(int (*function)(int), int x)",
        "double sum(int count, ...)",
        "const point *home(void)",
        "float table[2][3]",
        "const char *const fixed_label",
    ] {
        assert!(listing.iter().any(|line| line == expected), "{expected} is not in {listing:#?}");
    }
}

fn numbers(library: &Library) {
    assert_eq!(call(library, "_scale", &[Float(1.5), Int(3)]), Float(4.5));
    let extremes = [-128, 255, -32768, 65535, -(1 << 31), (1 << 32) - 1, 1 << 40, 1];
    assert_eq!(call(library, "widths", &extremes.map(Int)), Int(extremes.iter().sum()));
    for index in [0, 1, 2, 3, 4, 5, 7] {
        let mut beyond = extremes;
        beyond[index] += beyond[index].signum();
        assert_refused(library, "widths", &beyond.map(Int), &format!("argument {} (", index + 1));
    }
    assert_eq!(call(library, "negate", &[Int(5)]), Int(-5));
    assert_eq!(call(library, "largest", &[]), UInt(u64::MAX));
    assert_eq!(call(library, "flip", &[Int(-1)]), Int(256));
    assert_eq!(call(library, "flip", &["forward".into()]), Int(-1));
    assert_eq!(call(library, "ignores_first", &[Int(1), Int(2)]), Int(2));
    assert_eq!(call(library, "sum", &[Int(2), Int(1), Float(0.5), Int(-3), Float(0.25)]), Float(-1.25));
    let many: Vec<_> = (0..16).flat_map(|index| [Int(index), Float(index as f64 + 0.5)]).collect();
    assert_eq!(call(library, "many", &many), Float(1300.0));

    assert_refused(library, "flip", &["sideways".into()], "it has REVERSE, HALT, FORWARD");
    assert_refused(library, "negate", &[Float(1.0)], "argument 1 (x): expected int8_t, got the float 1.0");
    assert_refused(library, "scale", &[Float(1e39), Int(1)], "does not fit real");
    assert_refused(library, "scale", &[Int(1)], "takes 2 arguments, got 1");
    assert_refused(library, "sum", &vec![Int(0); 33], "the limit is 32");
    assert_refused(library, "precise", &[Int(1)], "long double");
    let as_integer = try_call(library, "scale", &mut [Int(1), Int(1)], Want::Int);
    assert!(matches!(as_integer, Err(CallError::Refused { .. })));
}

fn vectors(library: &Library) {
    let mut terms = [Ints(vec![1, 2, 3]), Floats(vec![0.5, 0.1, -4.0])];
    let sum = try_call(library, "vadd", &mut terms, Want::Floats(3));
    assert_eq!(sum, Ok(Floats(vec![1.5, 2.1f32.into(), -1.0])));
    assert_eq!(terms[1], Floats(vec![0.5, 0.1, -4.0]), "a const vector stays as it was");
    let mut arguments = [Floats(vec![1.0, 2.5]), Int(2)];
    assert_eq!(try_call(library, "twice", &mut arguments, Want::Int), Ok(Int(0)));
    assert_eq!(arguments[0], Floats(vec![2.0, 5.0]));
    let mut long = [Floats((0..5000).map(f64::from).collect()), Int(5000)];
    assert_eq!(try_call(library, "twice", &mut long, Want::Int), Ok(Int(0)));
    assert_eq!(long[0], Floats((0..10000).step_by(2).map(f64::from).collect()));
    assert_eq!(call(library, "trace", &[Ints(vec![1, 2, 3, 4])]), Int(5));
    assert_eq!(call(library, "upcase", &["move".into()]), "MOVE".into());
    assert_eq!(call(library, "total_length", &[List(vec!["ab".into(), "cde".into()]), Int(2)]), Int(5));

    assert_refused(library, "twice", &["text".into(), Int(0)], "expected double *, got a string");
    assert_refused(library, "trace", &[Floats(vec![0.0; 4])], "got a float vector");
    assert_refused(library, "trace", &[Ints(vec![0, 1 << 31, 0, 0])], "element 1: 2147483648 does not fit");
    let too_long = try_call(library, "upcase", &mut ["move".into()], Want::Bytes(4000));
    assert!(matches!(too_long, Err(CallError::BadResult { .. })));
    assert_eq!(call(library, "nothing", &[]), Void);
    assert!(matches!(try_call(library, "nothing", &mut [], Want::Ints(1)), Err(CallError::BadResult { .. })));
    let huge = try_call(library, "nothing", &mut [], Want::Ints(usize::MAX));
    assert!(matches!(huge, Err(CallError::Refused { .. })));
}

fn structs(library: &Library) {
    assert_eq!(call(library, "middle", &[point(1.0, 2.0), record([("Y", Int(4))])]), point(0.5, 3.0));
    let joint =
        record([("id", Int(-3)), ("angle", Int(1)), ("name", "elbow".into()), ("unit", "rad".into())]);
    let turned = record([
        ("id", Int(-3)),
        ("angle", Float(1.5)),
        ("reach", List(vec![point(0.0, 0.0), point(0.0, -3.0)])),
        ("name", "ELBOW".into()),
        ("unit", "rad".into()),
        ("next", Void),
    ]);
    assert_eq!(call(library, "turn", &[joint, Float(0.5)]), turned);
    let mut arguments = [List(vec![point(1.0, 2.0), point(3.0, 4.0)]), Int(2)];
    try_call(library, "shift", &mut arguments, Want::Auto).unwrap();
    assert_eq!(arguments[0], List(vec![point(2.0, 2.0), point(4.0, 4.0)]));
    assert_eq!(call(library, "home", &[]), point(1.0, 2.0));
    let mixed = record([("count", Int(100)), ("weight", Int(1000)), ("sum", Int(10000))]);
    let spilling = [Int(1), Int(2), Int(3), Int(4), Int(5), Float(0.5), mixed];
    assert_eq!(call(library, "last_register", &spilling), Float(11115.5));
    let mut frame = [record([("value", Int(0x0102_03ff))])];
    assert_eq!(try_call(library, "bump", &mut frame, Want::Auto), Ok(Int(0x0102_0400)));
    assert_eq!(frame[0], record([("kind", Int(0)), ("value", Int(0x0102_0400))]));

    assert_refused(
        library,
        "middle",
        &[record([("z", Int(1))]), point(0.0, 0.0)],
        "no member \"z\"; it has x, y",
    );
    assert_refused(
        library,
        "turn",
        &[record([("name", "shoulder".into())]), Int(0)],
        "member name: a string of 8",
    );
    assert_eq!(call(library, "frame_value", &frame), Int(0x0102_0400));
    assert_eq!(call(library, "bits_low", &[record([("low", Int(5)), ("high", Int(31))])]), Int(5));
    assert_eq!(call(library, "word_whole", &[record([("real", Int(2))])]), Int(1 << 30));
    assert_refused(library, "wide_lane", &[record([])], "aligned");
}

fn pointers(library: &Library) {
    let device = [call(library, "device_open", &[Int(9)])];
    assert_eq!(call(library, "device_id", &device), Int(9));
    assert_refused(library, "other_id", &device, "got a pointer to struct device");
    assert_refused(library, "other_id", &[Int(4096)], "got the integer 4096");
    assert_eq!(call(library, "other_id", &[Void]), Int(0));

    let apply = function(library, "apply");
    let Kind::Function(signature) = apply.signature().unwrap().parameters[0].ty.pointee().unwrap().kind()
    else {
        panic!("apply takes no function");
    };
    let echo = Callback::new("echo", signature.clone(), |arguments, reply| reply.set(&arguments[0]).unwrap())
        .unwrap();
    assert_eq!(call(library, "apply", &[echo.value(), Int(-7)]), Int(-7));
}

fn variables(library: &Library) {
    assert_eq!(read(library, "gain"), Ok(Float(1.5)));
    write(library, "gain", Int(4)).unwrap();
    assert_eq!(call(library, "read_gain", &[]), Float(4.0));
    assert!(write(library, "table", Floats(vec![0.0, 0.0, 0.0, 0.0, 0.0, 1e39])).is_err());
    assert!(write(library, "table", Floats(vec![0.0; 5])).is_err());
    assert_eq!(read(library, "table"), Ok(Floats(vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0])));
    write(library, "origin", record([("y", Int(8))])).unwrap();
    assert_eq!(read(library, "origin"), Ok(point(1.0, 8.0)));
    assert_eq!((read(library, "version"), read(library, "label")), (Ok(Int(7)), Ok("arm".into())));
    assert!(write(library, "version", Int(8)).unwrap_err().reason().contains("const"));
    assert!(write(library, "label", "leg".into()).unwrap_err().reason().contains("no owner"));

    // A wrong declaration must not lead to a write to read-only memory.
    let pointer = variable(library, "label").ty().unwrap().clone();
    // SAFETY: the write is refused.
    assert!(unsafe { variable(library, "fixed_label").with_type(pointer).write(&Void) }.is_err());
}
