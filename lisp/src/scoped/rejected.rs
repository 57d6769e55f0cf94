//! What must not compile. Each case has a twin that differs in one line and must compile, so that none
//! can pass for a mistake of its own.

macro_rules! cases {
    ($($name:ident: $setting:literal, rejects $wrong:literal, accepts $right:literal;)*) => {$(
        #[doc = concat!("```compile_fail\n", cases!(@program $setting, $wrong), "\n```")]
        #[doc = concat!("```no_run\n", cases!(@program $setting, $right), "\n```")]
        mod $name {}
    )*};
    (@program $setting:literal, $line:literal) => {
        concat!(
            "use lisp::scoped::*; use std::{cell::Cell, sync::Mutex};\n",
            $setting,
            "\nfn case<'v>(vm: &'v Vm, value: Value<'v>) {\n", $line, "\n}\nfn main() {}"
        )
    };
}

cases! {
    a_value_in_a_static: "thread_local!(static LAST: Cell<Option<Value<'static>>> = Cell::new(None));",
        rejects "LAST.set(Some(value));",
        accepts "LAST.set(Some(sym!(\":constant\")));";
    a_value_on_another_thread: "",
        rejects "std::thread::scope(|threads| drop(threads.spawn(move || value.is_nil())));",
        accepts "let root = Root::new(value); std::thread::spawn(move || drop(root));";
    a_value_that_leaves_its_scope: "",
        rejects "vm.scope(|vm| vm.string(\"x\"));",
        accepts "vm.scope(|vm| Root::new(vm.string(\"x\")));";
    a_value_that_leaves_lisp: "",
        rejects "Options::default().start(|vm| vm.string(\"x\")).ok();",
        accepts "Options::default().start(|vm| vm.string(\"x\").is_nil()).ok();";
    a_value_that_enters_a_scope_unseen: "",
        rejects "let car = vm.scope(|_| value.car_or_nil());",
        accepts "vm.scope_with([value], |_, [value]| value.car_or_nil().is_nil());";
    a_slice_that_outlives_its_vector: "",
        rejects "let cells: &'static [Cell<f64>] = value.as_floats().unwrap();",
        accepts "let cells: &'v [Cell<f64>] = value.as_floats().unwrap();";
    a_matrix_that_outlives_its_array: "",
        rejects "let cells: &'static [Cell<f64>] = value.to::<Matrix>().unwrap().cells();",
        accepts "let cells: &'v [Cell<f64>] = value.to::<Matrix>().unwrap().cells();";
    a_payload_that_outlives_its_object: "struct Arm; impl Native for Arm { const NAME: &str = \"arm\"; }",
        rejects "let arm: &'static Arm = value.as_native().unwrap();",
        accepts "let arm: &'v Arm = value.as_native().unwrap();";
    bytes_that_outlive_their_loan: "",
        rejects "value.as_string().unwrap().with_bytes(|bytes| bytes);",
        accepts "value.as_string().unwrap().with_bytes(|bytes| bytes.to_vec());";
    a_store_into_lent_bytes: "",
        rejects "let text: Str = value.to().unwrap(); text.with_bytes(|_| text.write(0, b\"x\").is_ok());",
        accepts "let text: Str = value.to().unwrap(); text.write(0, &text.bytes()).ok();";
    allocating_while_blocking: "",
        rejects "vm.blocking(|| vm.cons(NIL, NIL).is_nil());",
        accepts "vm.blocking(|| Vm::attach(|vm| vm.cons(NIL, NIL).is_nil()).is_ok());";
    reading_while_blocking: "",
        rejects "vm.blocking(|| value.car_or_nil().is_nil());",
        accepts "let text = value.to::<String>().ok(); vm.blocking(|| text.is_some());";
    a_value_in_a_native_object: "struct Job<Held>(Held); impl<Held: Send + Sync + 'static> Native for Job<Held> { const NAME: &str = \"job\"; }",
        rejects "vm.native(Job(value));",
        accepts "vm.native(Job(Root::new(value)));";
    a_builtin_that_keeps_its_argument: "thread_local!(static LAST: Cell<Option<Value<'static>>> = Cell::new(None));",
        rejects "/** Doc. */ #[builtin(\"keep\")] fn keep(given: Value) { LAST.set(Some(given)) }",
        accepts "/** Doc. */ #[builtin(\"keep\")] fn keep(given: Value) { LAST.set(Some(NIL)) }";
    a_builtin_that_asks_for_a_static_argument: "",
        rejects "/** Doc. */ #[builtin(\"keep\")] fn keep(given: Value<'static>) {}",
        accepts "/** Doc. */ #[builtin(\"keep\")] fn keep(given: Value) {}";
}
