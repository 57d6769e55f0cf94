//! Plain Lisp that tries to corrupt the runtime. Each file prints `t`, or fails an `assert`.

macro_rules! programs {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            let outcome = reus_tests::run_program(include_str!(concat!(stringify!($name), ".l")), &[]);
            assert_eq!((outcome.status, &*outcome.stdout, &*outcome.stderr), (Some(0), "t\n", ""));
        }
    )*};
}

programs!(changing_headers short_maps private_vectors closed_descriptors descriptors_closed_by_c);
