//! Scopes, calls into Lisp, and waiting.

use std::os::fd::RawFd;
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use super::{IntoLisp, Value};
use crate::{Event, Result};

/// The calling thread. A reference to it lives as long as its scope.
#[repr(transparent)]
pub struct Vm(pub(super) crate::Vm);

impl crate::Options {
    /// As [`Options::run`](crate::Options::run), in a new scope.
    pub fn start<Output>(&self, work: impl FnOnce(&Vm) -> Output + Send) -> std::io::Result<Output> {
        self.run(|vm| vm.scope(work))
    }
}

impl crate::Vm {
    /// Runs `work` in a new scope.
    #[inline(always)]
    pub fn scope<Output>(&self, work: impl FnOnce(&Vm) -> Output + Send) -> Output {
        self.open_scope(work)
    }

    /// The caller sees to it that `work` holds no scoped value.
    #[inline(always)]
    pub(super) fn open_scope<Output>(&self, work: impl FnOnce(&Vm) -> Output) -> Output {
        // SAFETY: the one type is a transparent wrapper of the other.
        self.kept.releasing(|| work(unsafe { &*std::ptr::from_ref(self).cast() }))
    }
}

macro_rules! same_as_unscoped {
    ($($(#[$doc:meta])* fn $name:ident($($parameter:ident: $type:ty),*) -> $output:ty;)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        pub fn $name(&self, $($parameter: $type),*) -> $output {
            self.0.$name($($parameter),*)
        }
    )*};
}

impl Vm {
    /// Runs `work` as a Lisp thread, in a new scope. The world must have started. It works inside
    /// [`Vm::blocking`] too, as a callback from C needs.
    pub fn attach<Output>(work: impl FnOnce(&Vm) -> Output + Send) -> std::io::Result<Output> {
        crate::Vm::attach(|vm| vm.scope(work))
    }

    /// As [`Vm::attach`], for a closure that is not `Send`.
    ///
    /// # Safety
    /// `work` must not reach a [`Vm`] or a value of another scope.
    pub unsafe fn attach_unchecked<Output>(work: impl FnOnce(&Vm) -> Output) -> std::io::Result<Output> {
        crate::Vm::attach(|vm| vm.open_scope(work))
    }

    /// Runs `work` in an inner scope, and then lets go of the objects that it made or read. The body of a
    /// loop that may run for ever needs one.
    #[inline(always)]
    pub fn scope<Output>(&self, work: impl FnOnce(&Vm) -> Output + Send) -> Output {
        self.0.scope(work)
    }

    /// As [`Vm::scope`], with `values` from this scope.
    #[inline(always)]
    pub fn scope_with<Output, const COUNT: usize>(
        &self,
        values: [Value; COUNT],
        work: impl for<'s> FnOnce(&'s Vm, [Value<'s>; COUNT]) -> Output + Send,
    ) -> Output {
        self.0.open_scope(|vm| work(vm, values.map(|value| Value::alive(value.0))))
    }

    /// The way to the unscoped API, whose rules then hold.
    #[inline(always)]
    pub fn unscoped(&self) -> &crate::Vm {
        &self.0
    }

    /// Takes a live value from the unscoped API into this scope.
    #[inline(always)]
    pub fn adopt(&self, value: crate::Value) -> Value<'_> {
        if value.is_immediate() { Value::alive(value) } else { self.keep(value) }
    }

    #[inline(always)]
    pub(super) fn keep(&self, object: crate::Value) -> Value<'_> {
        self.0.keep_in_place(object);
        Value::alive(object)
    }

    /// Converts, as a builtin's result is.
    #[inline(always)]
    pub fn value<'v>(&'v self, from: impl IntoLisp<'v>) -> Result<Value<'v>> {
        from.into_lisp(self)
    }

    /// A fixnum, or a bignum if it takes one.
    #[inline(always)]
    pub fn integer(&self, number: impl Into<i128>) -> Value<'_> {
        self.adopt(self.0.integer(number))
    }

    /// Calls a function, a symbol's function, or a lambda list.
    #[inline]
    pub fn call(&self, function: Value, arguments: &[Value]) -> Result<Value<'_>> {
        self.0.call(function.0, Value::unscoped(arguments)).map(|result| self.adopt(result))
    }

    /// Calls the function that the library gave a name, even if a program has redefined the name.
    pub fn call_library(&self, name: Value, arguments: &[Value]) -> Result<Value<'_>> {
        self.0.call_library(name.0, Value::unscoped(arguments)).map(|result| self.adopt(result))
    }

    /// Calls a function with `leading` and then the elements of `list`.
    pub fn apply(&self, function: Value, leading: &[Value], list: Value) -> Result<Value<'_>> {
        self.0.apply(function.0, Value::unscoped(leading), list.0).map(|result| self.adopt(result))
    }

    #[inline]
    pub fn send(&self, receiver: Value, selector: Value, arguments: &[Value]) -> Result<Value<'_>> {
        self.0.send(receiver.0, selector.0, Value::unscoped(arguments)).map(|result| self.adopt(result))
    }

    pub fn eval(&self, form: Value) -> Result<Value<'_>> {
        self.0.eval(form.0).map(|result| self.adopt(result))
    }

    /// The closure or builtin that a function designator stands for.
    pub fn function_of(&self, designator: Value) -> Result<Value<'_>> {
        self.0.function_of(designator.0).map(|function| self.keep(function))
    }

    /// Runs `work`, which may block, without holding up a collection. Being `Send`, it has no Lisp value.
    #[inline(always)]
    pub fn blocking<Output>(&self, work: impl FnOnce() -> Output + Send) -> Output {
        self.0.blocking(work)
    }

    /// As [`Vm::blocking`], for a closure that is not `Send`, such as one with pointers for C.
    ///
    /// # Safety
    /// `work` must not reach a [`Vm`] or a scoped value.
    #[inline(always)]
    pub unsafe fn blocking_unchecked<Output>(&self, work: impl FnOnce() -> Output) -> Output {
        self.0.blocking(work)
    }

    /// Locks a mutex whose holder may block or reach a safepoint. Waiting does not hold up a collection.
    pub fn lock<'a, Data>(&self, mutex: &'a Mutex<Data>) -> MutexGuard<'a, Data> {
        self.0.lock(mutex)
    }

    /// Holds signal actions off until `work` returns.
    pub fn without_interrupts<Output>(&self, work: impl FnOnce() -> Output) -> Output {
        self.0.without_interrupts(work)
    }

    same_as_unscoped! {
        /// A safepoint: other threads may collect, and signal actions may run. Call it in any loop that a
        /// program can make long.
        fn poll() -> Result<()>;
        /// Fails when the native stack is nearly full. Call it in every function that recurses on Lisp data.
        fn check_stack() -> Result<()>;
        /// Fails unless `bytes` more would stay within the heap limit. Call it before building something
        /// whose size a user chose.
        fn reserve(bytes: usize) -> Result<()>;
        /// Collects all garbage now, in one pause.
        fn collect_garbage() -> ();
        /// Whether this is the thread that runs signal handlers.
        fn is_main() -> bool;
        /// Whether this thread's next safepoint will act on `signal`.
        fn signal_is_pending(signal: i32) -> bool;
        /// A descriptor that becomes readable when a signal needs this thread, for a wait of your own. When
        /// it does, call [`Vm::acknowledge_wake`].
        fn wake_descriptor() -> Option<RawFd>;
        /// Empties the [`Vm::wake_descriptor`], and runs what is pending.
        fn acknowledge_wake() -> Result<()>;
        /// Waits for an event on one of `descriptors`, and returns how many have one: 0 at the `deadline`.
        /// Signal actions and collections run meanwhile, so hold no lock that Lisp code may want.
        fn wait_for(descriptors: &mut [libc::pollfd], deadline: Option<Instant>) -> Result<usize>;
        /// As [`Vm::wait_for`], but returns `None` after a signal, whose action may have changed things.
        fn wait_once(descriptors: &mut [libc::pollfd], deadline: Option<Instant>) -> Result<Option<usize>>;
        /// Forks the process. The child, which gets 0, has this thread alone, as its main thread.
        fn fork() -> std::io::Result<i32>;
        /// Tells every listener, with signal actions held off.
        fn announce(event: Event) -> ();
        /// Ends the process from any thread, once the listeners have flushed and closed what they hold.
        fn exit(status: i32) -> !;
    }
}

/// Runs a `fn(&Vm) -> Result<()>` at start-up, after builtins and classes are made.
#[doc(hidden)]
#[macro_export]
macro_rules! scoped_initializer {
    ($function:expr) => {
        $crate::initializer!(|vm| vm.scope($function));
    };
}

/// Calls a `fn(&Vm, Event)` for every [`Event`].
#[doc(hidden)]
#[macro_export]
macro_rules! scoped_listener {
    ($function:expr) => {
        $crate::listener!(|vm, event| {
            let function: fn(&$crate::scoped::Vm, $crate::Event) = $function;
            vm.scope(|vm| function(vm, event))
        });
    };
}
