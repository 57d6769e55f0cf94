//! Calls to libc, calls with no signature, callbacks, and what a call costs.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use foreign::Value::{Bytes, Float, Floats, Int, Ints, Void};
use foreign::{Callback, Declarations, Function, Library, Symbol, Value, Want};

use crate::support::{Workshop, assert_refused, call, function, read, record, try_call};

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every request goes to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(block, layout) }
    }
}

fn system() -> Library {
    Library::system(&Declarations::new()).unwrap()
}

#[test]
fn libc_and_libm_have_prototypes() {
    let libc = system();
    assert_eq!(call(&libc, "sin", &[Int(1)]), Float(1f64.sin()));
    assert_eq!(call(&libc, "powf", &[Int(2), Int(3)]), Float(8.0));
    assert_eq!(call(&libc, "strlen", &["robot".into()]), Int(5));
    assert_eq!(call(&libc, "strchr", &["robot".into(), Int(b'b'.into())]), "bot".into());
    assert_eq!(call(&libc, "getpid", &[]), Int(std::process::id().into()));
    assert_eq!(call(&libc, "div", &[Int(7), Int(2)]), record([("quot", Int(3)), ("rem", Int(1))]));
    let mut arguments = [Bytes(vec![0; 9]), Int(9), "%d %.1f %s".into(), Int(-4), Float(0.5), "a".into()];
    assert_eq!(try_call(&libc, "snprintf", &mut arguments, Want::Auto), Ok(Int(8)));
    assert_eq!(arguments[0], "-4 0.5 a\0".into());
    let mut arguments = ["12 mm".into(), Value::List(vec![Void]), Int(10)];
    assert_eq!(try_call(&libc, "strtol", &mut arguments, Want::Auto), Ok(Int(12)));
    assert_eq!(arguments[1], Value::List(vec![" mm".into()]));
    assert_eq!(read(&libc, "optind"), Ok(Int(1)));
    assert_refused(&libc, "strlen", &[Int(5)], "expected const char *, got the integer 5");
    assert_refused(&libc, "sinl", &[Int(1)], "long double");
}

/// The C compiler refuses a prototype that conflicts with the system's own.
#[test]
fn the_built_in_prototypes_agree_with_the_system_headers() {
    let headers = "math string strings stdlib unistd fcntl signal sched time stdio ctype arpa/inet sys/ioctl sys/stat sys/time";
    let mut source: String = headers.split(' ').map(|name| format!("#include <{name}.h>\n")).collect();
    let symbols = system().symbols();
    assert!(symbols.len() > 300);
    for symbol in symbols {
        assert!(!matches!(&symbol, Symbol::Function(function) if function.signature().is_none()), "{symbol}");
        source += &format!("#undef {}\nextern {symbol};\n", symbol.name());
    }
    let shop = Workshop::new();
    shop.run("cc -D_GNU_SOURCE -w -fsyntax-only", &[&shop.write("all.c", source)]);
}

#[test]
fn with_no_signature_the_arguments_decide() {
    let library = Workshop::new().load(
        "cc",
        "double mix(long n, double x, char *s, float *f, int *i) { f[0] = 9; return n + x + s[1] + f[1] + i[1]; }
         int minus(long n) { return -n; }
         float *same(float *v) { return v; }
         int count;",
    );
    let mut arguments =
        [Int(1 << 40), Float(0.5), "\0\x02".into(), Floats(vec![0.0, 0.25]), Ints(vec![0, -3])];
    assert_eq!(try_call(&library, "mix", &mut arguments, Want::Float), Ok(Float((1u64 << 40) as f64 - 0.25)));
    assert_eq!(arguments[3], Floats(vec![9.0, 0.25]));
    assert_eq!(try_call(&library, "minus", &mut [Int(3)], Want::Int), Ok(Int(-3)));
    assert_eq!(
        try_call(&library, "same", &mut [Floats(vec![1.5, 2.0])], Want::Floats(1)),
        Ok(Floats(vec![1.5]))
    );
    assert_refused(&library, "minus", &[Int(3)], "--declare");
    assert!(read(&library, "count").unwrap_err().reason().contains("--declare"));
}

#[test]
fn c_can_be_given_the_callers_own_memory() {
    let mut bytes = [0u8; 4];
    call(&system(), "memset", &[Value::address(bytes.as_mut_ptr().expose_provenance()), Int(7), Int(3)]);
    assert_eq!(bytes, [7, 7, 7, 0]);
}

#[test]
fn a_call_with_numbers_and_pointers_allocates_nothing() {
    let libc = system();
    let ldexp = function(&libc, "ldexp");
    let format = Value::address(c"%d".as_ptr().expose_provenance());
    let cases = [
        (ldexp.with_signature(None), vec![Float(1.0), Int(2)]),
        (ldexp, vec![Float(1.0), Int(2)]),
        (function(&libc, "snprintf"), vec![Void, Int(0), format, Int(1234)]),
    ];
    for (function, mut arguments) in cases {
        // SAFETY: the arguments meet each function's contract.
        let mut run = || unsafe { function.call(&mut arguments, Want::Float) };
        run().unwrap();
        let before = ALLOCATIONS.get();
        assert_eq!(run(), Ok(Float(4.0)));
        assert_eq!(ALLOCATIONS.get(), before, "{function}");
    }
}

#[test]
fn callbacks_come_from_threads_that_c_made_and_never_unwind() {
    let source = "#include <pthread.h>
        typedef struct { float x; long n; } pair;
        static float (*job)(pair, float);
        static void *run(void *out) { *(float *)out = job((pair){0.5, 2}, 0.25); return 0; }
        float on_thread(void *f) { pthread_t t; float out; job = f; pthread_create(&t, 0, run, &out); pthread_join(t, 0); return out; }";
    let library = Workshop::new().load("cc -g -pthread", source);
    let mut declarations = Declarations::new();
    declarations
        .add_text(
            "job.h",
            "typedef struct { float x; long n; } pair; float job(pair, float); pair make(void);",
        )
        .unwrap();
    let job = declarations.signature("job").unwrap();
    let pair = || record([("x", Float(0.5)), ("n", Int(2))]);
    let good = Callback::new("good", job.clone(), move |arguments, reply| {
        assert_eq!(arguments, [pair(), Float(0.25)]);
        assert!(reply.set(&"text".into()).is_err());
        reply.set(&Int(3)).unwrap();
    });
    assert_eq!(call(&library, "on_thread", &[good.as_ref().unwrap().value()]), Float(3.0));
    let bad = Callback::new("bad", job, |_, _| panic!("this stays on the Rust side")).unwrap();
    assert_eq!(call(&library, "on_thread", &[bad.value()]), Float(0.0));

    let make = declarations.signature("make").unwrap();
    let maker = Callback::new("make", make.clone(), move |_, reply| reply.set(&pair()).unwrap()).unwrap();
    // SAFETY: the callback is alive and has this signature.
    let made = unsafe { Function::at("make", maker.address(), Some(make)).call(&mut [], Want::Auto) };
    assert_eq!(made, Ok(pair()));
}
