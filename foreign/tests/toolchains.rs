//! The same driver from other compilers. It needs gcc, g++, clang and binutils.

#![allow(unsafe_code)]

#[path = "suite/driver.rs"]
mod driver;
#[path = "suite/support.rs"]
mod support;

use foreign::Value::{Float, Floats, Int};
use support::{Workshop, assert_refused, call, fixture, open, record};

#[test]
fn every_compiler_gives_the_same_types() {
    let common = [
        "-gdwarf-4",
        "-gdwarf-5",
        "-gdwarf-4 -O2",
        "-gdwarf-5 -O3 -gz",
        "-g -fdebug-types-section",
        "-g -gdwarf64",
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
        driver::check(&open(&Workshop::new().build(&build, &fixture("driver.c"))));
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
