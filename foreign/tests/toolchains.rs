//! The same driver from other compilers. It needs gcc, g++, clang, binutils and dwz.

#![allow(unsafe_code)]

#[path = "suite/conventions.rs"]
mod conventions;
#[path = "suite/driver.rs"]
mod driver;
#[path = "suite/generated.rs"]
mod generated;
#[path = "suite/support.rs"]
mod support;

use foreign::Value::{Float, Floats, Int};
use foreign::{Want, find_constant};
use support::{Workshop, assert_refused, call, fixture, open, record, try_call};

#[test]
fn every_compiler_gives_the_same_types() {
    let common = [
        "-gdwarf-4",
        "-gdwarf-5",
        "-gdwarf-4 -O2",
        "-gdwarf-5 -O3 -gz",
        "-g -fdebug-types-section",
        "-g -gdwarf64",
        "-g -gsplit-dwarf -fdebug-types-section -O1",
    ];
    let compilers = ["gcc", "clang", "g++ -x c++", "clang++ -x c++"];
    let builds = compilers.iter().flat_map(|compiler| common.map(|flags| format!("{compiler} {flags}")));
    let special = [
        "gcc -g -O2 -flto",
        "g++ -x c++ -g -O2 -flto",
        "gcc -gdwarf-2",
        "gcc -g3 -Og",
        "gcc -g -Wl,--compress-debug-sections=zstd",
        "gcc -g -gz=zlib-gnu",
    ];
    for build in builds.chain(special.map(String::from)) {
        println!("{build}");
        let shop = Workshop::new();
        driver::check(&open(&shop.build(&build, &fixture("driver.c"))));
    }
}

#[test]
fn line_tables_alone_give_no_signature() {
    for build in ["clang -gline-tables-only -O2", "g++ -x c++ -g1"] {
        let source = "#ifdef __cplusplus\nextern \"C\"\n#endif\nfloat half(float x) { return x / 2; }";
        assert_refused(&Workshop::new().load(build, source), "half", &[Int(1)], "no signature");
    }
}

#[test]
fn cpp_types_are_passed_as_cpp_passes_them_or_refused() {
    let source = r#"
        #include <string>
        namespace arm {
            enum class Gear : unsigned char { Low = 1, High = 200 };
            struct Plain { static int count; float x; Plain(float x) : x(x) {} float get() const { return x; } };
            struct Owner { float x; ~Owner() {} };
            struct Outer { Owner inner; };
            class Motor { public: virtual int id() { return 4; } std::string name; };
            float half(int) { return 0; }
            extern "C" int gear(Gear gear) { return int(gear); }
        }
        extern "C" {
            float half(const float &x) { return x / 2; }
            float plain(arm::Plain p) { return p.get(); }
            float owner(arm::Owner o) { return o.x; }
            float outer(arm::Outer o) { return o.inner.x; }
            const arm::Motor *motor() { static arm::Motor motor; return &motor; }
            int motor_id(arm::Motor *m) { return m->id(); }
        }"#;
    for build in ["g++ -x c++ -g", "g++ -x c++ -g -O2", "clang++ -x c++ -g -O2 -fstandalone-debug"] {
        let library = Workshop::new().load(build, source);
        assert_eq!(call(&library, "gear", &["high".into()]), Int(200));
        assert_eq!(call(&library, "half", &[Floats(vec![3.0])]), Float(1.5));
        assert_eq!(call(&library, "plain", &[record([("x", Int(2))])]), Float(2.0));
        assert_eq!(call(&library, "motor_id", &[call(&library, "motor", &[])]), Int(4));
        assert_refused(&library, "owner", &[record([])], "destructor");
        assert_refused(&library, "outer", &[record([])], "destructor");
    }
}

/// `REUS_SEEDS=200` runs more.
#[test]
fn generated_signatures_pass_every_value_both_ways() {
    let seeds = std::env::var("REUS_SEEDS").map_or(2, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        for compiler in ["gcc", "clang"] {
            for flags in ["-g", "-gdwarf-4 -O2", "-O0"] {
                generated::check(&format!("{compiler} {flags}"), seed + 10);
            }
        }
    }
}

#[test]
fn clang_has_its_own_way_with_unnamed_bit_fields() {
    conventions::check("clang");
}

#[test]
fn debug_information_may_be_shared_or_packaged() {
    let rearrangements: [(&str, &[&str]); 5] = [
        ("gcc -g3 -O2", &["cp library.so twin.so", "dwz -m shared.debug library.so twin.so"]),
        ("g++ -x c++ -g3", &["cp library.so twin.so", "dwz --dwarf-5 -m shared.debug library.so twin.so"]),
        (
            "gcc -g3 -O2",
            &[
                "cp library.so twin.so",
                "mkdir .debug .dwz",
                "dwz -m .dwz/shared.debug -M ../.dwz/shared.debug library.so twin.so",
                "objcopy --only-keep-debug --compress-debug-sections library.so .debug/library.debug",
                "objcopy --strip-debug --add-gnu-debuglink=.debug/library.debug library.so",
            ],
        ),
        ("gcc -gdwarf-4 -g3 -gsplit-dwarf", &["dwp -e library.so", "find . -name *.dwo -delete"]),
        ("clang -g -fdebug-macro", &[]),
    ];
    for (compiler, commands) in rearrangements {
        println!("{compiler}: {commands:?}");
        let shop = Workshop::new();
        let path = shop.build(compiler, &fixture("driver.c"));
        commands.iter().for_each(|command| shop.run(command, &[]));
        let library = [open(&path)];
        driver::check(&library[0]);
        assert_eq!(library[0].warning(), None);
        assert_eq!(find_constant(&library, "FORWARD"), Ok(Int(256)));
        // `dwp` drops the macros of included files.
        assert!(commands.concat().contains("dwp") || find_constant(&library, "AXES") == Ok(Int(3)));
    }
}

#[test]
fn a_class_that_clang_left_out_names_the_flag() {
    let source = r#"struct Pose { double x, y; Pose(double x, double y) : x(x), y(y) {} };
                    extern "C" double by_pointer(const Pose *p) { return p->x + p->y; }"#;
    let pose = [record([("x", Int(1)), ("y", Int(2))])];
    assert_refused(
        &Workshop::new().load("clang++ -x c++ -g -O2", source),
        "by_pointer",
        &pose,
        "-fstandalone-debug",
    );
    assert_eq!(
        call(&Workshop::new().load("clang++ -x c++ -g -fstandalone-debug", source), "by_pointer", &pose),
        Float(3.0)
    );
}

#[test]
fn an_exception_is_an_error_with_its_text() {
    let source = r#"
        #include <exception>
        #include <stdexcept>
        #include <string>
        struct Code { virtual ~Code() {} int code = 3; };
        struct Fault : Code, virtual std::runtime_error { Fault() : std::runtime_error("stalled") {} };
        static int alive;
        struct Guard { Guard() { alive++; } ~Guard() { alive--; } };
        extern "C" int left() { return alive; }
        extern "C" int uncaught() { return std::uncaught_exceptions(); }
        extern "C" void fail(int how) {
            Guard guard;
            if (how == 0) throw std::runtime_error("joint 4 out of range");
            if (how == 1) throw Fault();
            if (how == 2) throw "no power";
            if (how == 3) throw std::string("no air");
            if (how == 4) throw 42;
            if (how == 5) throw Code();
            std::rethrow_exception(std::make_exception_ptr(std::logic_error("again")));
        }"#;
    let texts = [
        "runtime_error: joint 4 out of range",
        "Fault: stalled",
        ": no power",
        ": no air",
        ": 42",
        "Code",
        ": again",
    ];
    for (flags, is_shared) in [("-static-libstdc++ -Wl,--exclude-libs,ALL", false), ("-O2", true)] {
        for compiler in ["g++", "clang++"] {
            let library = Workshop::new().load(&format!("{compiler} -x c++ -std=c++17 -g {flags}"), source);
            for (how, text) in (0..).zip(texts) {
                let error = try_call(&library, "fail", &mut [Int(how)], Want::Auto).unwrap_err();
                assert!(error.reason().ends_with(text), "{compiler} {flags}: {error}");
            }
            assert_eq!(call(&library, "left", &[]), Int(0), "destructors have run");
            assert!(!is_shared || call(&library, "uncaught", &[]) == Int(0));
        }
    }
}
