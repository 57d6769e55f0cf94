//! Loading, finding names, replacing and unloading.

use std::path::Path;

use foreign::Value::{Float, Int};
use foreign::{Declarations, Library, Want, find};

use crate::support::{Workshop, call, function, open, read};

fn failure(path: impl AsRef<Path>) -> String {
    Library::open(path, &Declarations::new()).unwrap_err().to_string()
}

#[test]
fn each_bad_library_gets_its_cause() {
    let shop = Workshop::new();
    let good =
        std::fs::read(shop.build("cc", &shop.write("a.c", "int vendor_probe(void) { return 1; }"))).unwrap();
    shop.write("libgone.so", &good);
    shop.write("b.c", "int vendor_probe(void); int f(void) { return vendor_probe(); }");
    shop.run("cc -shared -fPIC b.c -L. -lgone -o needy.so", &[]);
    shop.run("cc -shared -fPIC b.c -o unresolved.so", &[]);
    shop.run("cc -c a.c", &[]);
    let mut foreign_machine = good.clone();
    foreign_machine[18] = 21;
    let cases = [
        (shop.path("absent.so"), "No such file"),
        ("libabsent.so".into(), "no such file, here or in the system's library folders"),
        (shop.path(""), "not a file"),
        (shop.path("a.c"), "not a shared library. Build it with"),
        (shop.path("a.o"), "an object file"),
        (shop.write("short.so", &good[..good.len() / 3]), "cut short"),
        (shop.write("other.so", foreign_machine), "built for PowerPc64"),
        (shop.path("needy.so"), "it needs libgone.so, which was not found"),
        (shop.path("unresolved.so"), "undefined symbol vendor_probe"),
    ];
    for (path, cause) in cases {
        assert!(failure(&path).contains(cause), "{}", failure(&path));
    }
}

#[test]
fn a_library_can_use_one_loaded_before_it() {
    let _base = Workshop::new().load("cc -g", "int base_rate(void) { return 20; }");
    let user =
        Workshop::new().load("cc -g", "int base_rate(void); int rate(void) { return base_rate() + 1; }");
    assert_eq!(call(&user, "rate", &[]), Int(21));
}

#[test]
fn names_are_found_with_and_without_an_underscore() {
    let source = "int _hidden(void) { return 1; } int both(void) { return 2; } int _both(void) { return 3; }
                  int rand(void) { return 4; } __thread int per_thread;";
    let libraries = [Workshop::new().load("cc -g", source), Library::system(&Declarations::new()).unwrap()];
    for (asked, found) in
        [("hidden", "_hidden"), ("both", "both"), ("_both", "_both"), ("_sin", "sin"), ("_exit", "_exit")]
    {
        assert_eq!(find(&libraries, asked).unwrap().name(), found);
    }
    assert_eq!(find(&libraries, "rand").unwrap().address(), libraries[0].get("rand").unwrap().address());
    for absent in ["", "_", "absent", "si\0n", "per_thread", "errno"] {
        assert!(find(&libraries, absent).is_none(), "{absent}");
    }
}

#[test]
fn a_system_library_is_found_by_its_bare_name() {
    assert_eq!(call(&open(Path::new("libm.so.6")), "sqrtf", &[Int(4)]), Float(2.0));
}

#[test]
fn a_new_version_lives_beside_the_old_one() {
    let shop = Workshop::new();
    let source = |version| format!("int generation = {version}; int get(void) {{ return generation; }}");
    // A library that cannot be unloaded must not be mistaken for a later one either.
    let versions: Vec<_> =
        (0..3).map(|version| shop.load("cc -g -Wl,-z,nodelete", &source(version))).collect();
    for (version, library) in (0..).zip(versions) {
        assert_eq!(
            (call(&library, "get", &[]), read(&library, "generation")),
            (Int(version), Ok(Int(version)))
        );
    }
    assert_eq!(call(&shop.load("cc -g", &source(3)), "get", &[]), Int(3));
}

#[test]
fn a_library_is_unloaded_with_its_last_function() {
    let shop = Workshop::new();
    let marker = shop.path("unloaded");
    let source = format!(
        "#include <stdio.h>
         __attribute__((destructor)) static void bye(void) {{ fclose(fopen({marker:?}, \"w\")); }}
         int seven(void) {{ return 7; }}"
    );
    let bytes = std::fs::read(shop.build("cc -g", &shop.write("a.c", source))).unwrap();
    let seven = function(&Library::from_bytes("a.so", &bytes, &Declarations::new()).unwrap(), "seven");
    // SAFETY: the function takes nothing and touches nothing.
    assert_eq!(unsafe { seven.call(&mut [], Want::Auto) }, Ok(Int(7)));
    assert!(!marker.exists());
    drop(seven);
    assert!(marker.exists());
}
