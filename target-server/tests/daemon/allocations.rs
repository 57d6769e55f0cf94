//! The paths that must not allocate, counted by a library that stands in front of `malloc`.

use g_compiler::Source;
use vxws_protocol::{Value, never};

use crate::support::*;

const COUNTER: &str = "
    #include <stddef.h>
    void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
    static __thread long count __attribute__((tls_model(\"initial-exec\")));
    void *malloc(size_t size) { count++; return __libc_malloc(size); }
    void *calloc(size_t n, size_t size) { count++; return __libc_calloc(n, size); }
    void *realloc(void *old, size_t size) { count++; return __libc_realloc(old, size); }
    long allocations(int unused, double ignored) { return count; }
    long thread(void) { return (long)&count; }";

fn start() -> Target {
    let bench = Bench::new();
    compile(COUNTER, &["-g"], &bench.path("counter.so"));
    bench.preloading("counter.so").start("--sim --load ./counter.so")
}

#[test]
fn a_call_with_numbers_allocates_nothing() {
    let target = start();
    let client = target.connect();
    let count = || client.int("allocations", &[1, 2]).unwrap();
    let (_, warm) = (count(), count());
    assert!(warm > 0);
    // The count is one thread's, and on a busy machine another takes over now and then.
    let counts: Vec<_> = (0..100).map(|_| count()).collect();
    assert!(counts.windows(2).filter(|pair| pair[0] == pair[1]).count() > 80, "{counts:?}");
}

#[test]
fn a_pid_step_allocates_nothing() {
    let target = start();
    let client = target.connect();
    // The count is one thread's, so a step during which another took over is made again.
    let program = "
        (defextern int allocations (int float))
        (defextern int thread ())
        (defun int fewest ()
          (let ((int least 1000))
            (periodically 0.001
              (let ((int here (thread)) (int before (allocations 0 0)))
                (pid-step)
                (emit \"pid-errors\" pid-errors)
                (let ((int made (- (allocations 0 0) before)))
                  (when (= here (thread)) (setq least (min least (abs made))))
                  (when (or (zerop least) (> (incf tries) 500)) (lreturn least)))))))
        (defvar int tries)
        (fewest)";
    let source = Source::new("pid.g", &format!("{}{program}", include_str!("../../../examples/g/pid.g")));
    let fewest = client.load_program(g_compiler::compile(&source, None).unwrap(), &mut never);
    assert_eq!(fewest, Ok(Value::Integer(0)));
}
