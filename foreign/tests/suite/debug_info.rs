//! Signatures from DWARF.

use foreign::Value::{Float, Floats, Int, Ints, Void};
use foreign::{Declarations, Library, Want};

use crate::driver;
use crate::support::{Workshop, assert_refused, call, fixture, function, open, read, record, try_call};

#[test]
fn every_way_of_building_gives_the_same_types() {
    for flags in [
        "-gdwarf-4",
        "-gdwarf-5 -O3 -fno-semantic-interposition",
        "-g -gz -Os",
        "-gdwarf-4 -fdebug-types-section -O1",
        "-g -gsplit-dwarf -O1",
        "-gdwarf-4 -gsplit-dwarf",
    ] {
        println!("{flags}");
        driver::check(&open(&Workshop::new().build(&format!("cc {flags}"), &fixture("driver.c"))));
    }
}

#[test]
fn a_separate_debug_file_is_used_only_if_it_matches() {
    for flags in ["-Wl,--build-id", "-Wl,--build-id=none"] {
        let shop = Workshop::new();
        shop.build(&format!("cc -g {flags}"), &shop.write("a.c", "float half(float x) { return x / 2; }"));
        shop.run("objcopy --only-keep-debug library.so half.debug", &[]);
        shop.run("objcopy --strip-debug --add-gnu-debuglink=half.debug library.so half.so", &[]);
        assert_eq!(call(&open(&shop.path("half.so")), "half", &[Int(3)]), Float(1.5));
        shop.build(&format!("cc -g {flags}"), &shop.write("a.c", "int half(int x) { return x / 2; }"));
        shop.run("objcopy --only-keep-debug library.so half.debug", &[]);
        assert!(function(&open(&shop.path("half.so")), "half").signature().is_none());
    }
}

#[test]
fn line_tables_alone_give_no_signature() {
    let library = Workshop::new().load("cc -g1", "float half(float x) { return x / 2; }");
    assert_refused(&library, "half", &[Int(1)], "no signature");
}

#[test]
fn aliases_old_definitions_and_namesakes_get_the_right_types() {
    let shop = Workshop::new();
    shop.write(
        "other.c",
        "static long half(long x) { return x / 2; } long use(long x) { return half(x); }
                           __attribute__((weak)) int hook(int x) { return x; }",
    );
    let library = shop.load(
        "cc -g -std=gnu11 other.c",
        "float half(float x) { return x / 2; }
         float halve(float) __attribute__((alias(\"half\")));
         float hook(float x) { return -x; }
         double old(x, n) float x; short n; { return x * n; }
         double corner(int n, double m[n][n]) { return m[n - 1][n - 1]; }",
    );
    assert_eq!(call(&library, "half", &[Int(3)]), Float(1.5));
    assert_eq!(call(&library, "halve", &[Int(3)]), Float(1.5));
    assert_eq!(call(&library, "hook", &[Float(0.5)]), Float(-0.5));
    assert_eq!(call(&library, "old", &[Float(0.5), Int(3)]), Float(1.5));
    assert_eq!(call(&library, "corner", &[Int(2), Floats(vec![1.0, 2.0, 3.0, 4.0])]), Float(4.0));
}

#[test]
fn a_header_refines_debug_information_but_cannot_contradict_it() {
    let shop = Workshop::new();
    let source = "float half(float x) { return x / 2; } float third(const float v[3]) { return v[2]; }
                  double first(void *v) { return *(double *)v; }";
    let mut declarations = Declarations::new();
    declarations
        .add_text("stale.h", "int half(int); float third(const float v[3]); double first(double *v);")
        .unwrap();
    let library = Library::open(shop.build("cc -g", &shop.write("a.c", source)), &declarations).unwrap();
    assert_eq!(call(&library, "half", &[Int(3)]), Float(1.5));
    assert_eq!(call(&library, "first", &[Floats(vec![0.1])]), Float(0.1));
    assert_refused(&library, "third", &[Floats(vec![1.0, 2.0])], "needs 3 elements, got 2");
}

#[test]
fn rust_libraries_have_c_types() {
    for level in [0, 3] {
        let shop = Workshop::new();
        let rustc = format!("rustc --edition 2024 --crate-type cdylib -g -C opt-level={level} -o rust.so");
        shop.run(&rustc, &[&fixture("driver.rs")]);
        let library = open(&shop.path("rust.so"));
        assert_eq!(call(&library, "scale", &[Float(1.5), Int(2), Int(1), Int(0)]), Float(-3.0));
        assert_eq!(call(&library, "length", &["robot".into(), Void]), Int(5));
        let mut arguments = [Floats(vec![1.0, 2.0]), Floats(vec![0.0; 2]), Void];
        try_call(&library, "copy", &mut arguments, Want::Auto).unwrap();
        assert_eq!(arguments[1], Floats(vec![1.0, 2.0]));
        let point = |x| record([("x", Float(x)), ("y", Float(0.1))]);
        assert_eq!(call(&library, "travel", &[point(1.0), "fast".into()]), point(6.0));
        let frame = record([("signed", Ints(vec![1, 0, 2, 3])), ("unsigned", Ints(vec![1, 0, 2, 3]))]);
        assert_eq!(call(&library, "frame", &[]), frame);
        assert_eq!(call(&library, "last", &[frame]), Int(6));
        assert_eq!((read(&library, "GAIN"), read(&library, "COUNT")), (Ok(Float(2.5)), Ok(Int(3))));
    }
}

#[test]
fn damaged_debug_information_never_stops_a_load() {
    let shop = Workshop::new();
    let bytes = std::fs::read(shop.build("cc -g", &fixture("driver.c"))).unwrap();
    shop.run("objcopy --dump-section .debug_info=info library.so", &[]);
    let info = std::fs::read(shop.path("info")).unwrap();
    let start = bytes.windows(info.len()).position(|window| window == info).unwrap();
    for round in 0..300 {
        let mut damaged = bytes.clone();
        for hit in 1..4 {
            damaged[start + (round * 7919 * hit) % info.len()] = (round * 37 + hit) as u8;
        }
        let library = Library::from_bytes("damaged.so", &damaged, &Declarations::new()).unwrap();
        assert!(library.symbols().iter().all(|symbol| symbol.to_string().contains(symbol.name())));
    }
}

#[test]
fn split_debug_information_is_used_only_if_it_matches() {
    let shop = Workshop::new();
    let source =
        shop.write("a.c", "#include <errno.h>\n#define HALF 0.5\nfloat half(float x) { return x * HALF; }");
    let bytes = std::fs::read(shop.build("cc -g3 -gsplit-dwarf", &source)).unwrap();
    let load = || Library::from_bytes("a.so", &bytes, &Declarations::new()).unwrap();
    assert_eq!((call(&load(), "half", &[Int(3)]), load().warning()), (Float(1.5), None));
    assert_eq!(foreign::find_constant(&[load()], "HALF"), Ok(Float(0.5)));
    assert_eq!(foreign::find_constant(&[load()], "EIO"), Ok(Int(5)));
    shop.build("cc -g -gsplit-dwarf", &shop.write("a.c", "int half(int x) { return x / 2; }"));
    assert!(function(&load(), "half").signature().is_none());
    assert!(load().warning().unwrap().contains(".dwo, which is missing or from another build"));
}

#[test]
fn the_default_version_and_an_alias_with_a_cold_part_have_their_types() {
    let shop = Workshop::new();
    shop.write("versions", "V1 { global: move; turn; twice; local: *; }; V2 { global: move; turn; } V1;");
    let library = shop.load(
        "cc -g -O2 -Wl,--version-script=versions",
        r#"#include <stdio.h>
           #include <stdlib.h>
           int move_v1(int degrees) { return 1; }
           double move_v2(double radians) { return radians; }
           __asm__(".symver move_v1, move@V1"); __asm__(".symver move_v2, move@@V2");
           int turn(int degrees) { return 2; }
           float turn_v2(float radians) { return -radians; }
           __asm__(".symver turn, turn@V1, remove"); __asm__(".symver turn_v2, turn@@V2");
           __attribute__((cold, noinline)) static void complain(void) { fputs("bad", stderr); }
           float double_it(float x) { if (x < 0) { complain(); abort(); } return x * 2; }
           float twice(float) __attribute__((alias("double_it")));"#,
    );
    for (name, result) in [("move", 0.5), ("turn", -0.5), ("twice", 1.0)] {
        assert_eq!(call(&library, name, &[Float(0.5)]), Float(result), "{name}");
    }
}

#[test]
fn a_struct_is_found_in_the_file_that_defines_it() {
    let shop = Workshop::new();
    shop.write("other.c", "struct arm { int joints; } the_arm = {6};");
    let library =
        shop.load("cc -g other.c", "extern struct arm the_arm; struct arm *arm(void) { return &the_arm; }");
    let foreign::Value::Pointer(arm) = call(&library, "arm", &[]) else { panic!("it is a handle") };
    assert_eq!(foreign::Place::behind(&arm, "joints", None).unwrap().read(), Ok(Int(6)));
}

#[test]
fn what_dwarf_leaves_out_is_found_or_refused() {
    crate::conventions::check("cc");
}
