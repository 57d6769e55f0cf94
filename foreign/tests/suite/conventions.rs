//! Unnamed bit-fields and `ms_abi`, which change where arguments go.

use foreign::Value::{Float, Int};
use foreign::{Declarations, Library, Want};

use crate::support::{Workshop, call, record, try_call};

const SOURCE: &str = "
    struct pad { float a; unsigned :32; double b; };
    struct plain { float a; double b; };
    double padded(struct pad p) { return p.a + p.b; }
    struct pad make(void) { return (struct pad){1, 2}; }
    double unpadded(struct plain p) { return p.a + p.b; }
    int shift(int by) { return 1 << by; }
    #ifdef __x86_64__
    #define WINDOWS __attribute__((ms_abi))
    #else
    #define WINDOWS
    #endif
    WINDOWS int minus(int a, int b) { return a - b; }
    WINDOWS double mixed(double a, int b, float c, long d, int e) { return a - b + c * d + e; }
    WINDOWS struct plain scaled(int by, struct plain p) { return (struct plain){p.a * by, p.b * by}; }";

pub fn check(compiler: &str) {
    let mut header = Declarations::new();
    header.add_text("source.c", SOURCE).unwrap();
    let none = Declarations::new();
    for (flags, declarations) in
        [("-g -O2", &none), ("-g -Og", &none), ("-g", &none), ("-g", &header), ("", &header)]
    {
        let shop = Workshop::new();
        let path = shop.build(&format!("{compiler} {flags}"), &shop.write("source.c", SOURCE));
        let library = Library::open(path, declarations).unwrap();
        println!("{compiler} {flags} {declarations:?}");
        let pair = |by: f64| record([("a", Float(by)), ("b", Float(2.0 * by))]);
        let outcomes = [("padded", &mut [pair(1.0)][..]), ("make", &mut [])].map(|(name, arguments)| {
            try_call(&library, name, arguments, Want::Auto)
                .map_err(|error| error.reason().contains("unnamed bit-field"))
        });
        // Without optimisation, gcc does not record which registers the arguments came in.
        let may_refuse =
            flags == "-g" && std::ptr::eq(declarations, &none) && outcomes == [Err(true), Err(true)];
        assert!(may_refuse || outcomes == [Ok(Float(3.0)), Ok(pair(1.0))], "{outcomes:?}");
        assert_eq!(call(&library, "unpadded", &[pair(1.0)]), Float(3.0));
        assert_eq!(call(&library, "shift", &[Int(3)]), Int(8));
        assert_eq!(call(&library, "minus", &[Int(5), Int(3)]), Int(2));
        assert_eq!(call(&library, "mixed", &[10, 1, 2, 3, 100].map(Int)), Float(115.0));
        assert_eq!(call(&library, "scaled", &[Int(3), pair(1.0)]), pair(3.0));
    }
}
