//! Loading a library file, which may happen on any thread and in the middle of any program.
//!
//! One thread loads at a time. Nothing of the program's has a say: not its definitions, its reader settings or
//! its handlers. A load that fails, as when the stack runs out, goes on from that form at the next use.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use super::{IndexedFile, Library, as_library, unread};
use crate::memory::collector::stressing_once;
use crate::signals::fork_generation;
use crate::vm::code::{Lambda, Outer, Role};
use crate::{Error, NIL, Package, Result, Symbol, Value, Vm, builtin, sym};

pub(super) struct Progress {
    forms_done: AtomicUsize,
    is_loaded: AtomicBool,
}

impl Progress {
    pub const fn new() -> Progress {
        Progress { forms_done: AtomicUsize::new(0), is_loaded: AtomicBool::new(false) }
    }
}

/// One more than the fork generation of the thread that is loading, or 0. The child of a fork finds it free.
static LOADER: AtomicU64 = AtomicU64::new(0);

thread_local!(static IN_PROGRESS: RefCell<Vec<&'static IndexedFile>> = const { RefCell::new(Vec::new()) });

impl IndexedFile {
    pub(super) fn is_loaded(&self) -> bool {
        self.progress.is_loaded.load(Acquire)
    }

    pub(super) fn load(&'static self, vm: &Vm) -> Result<()> {
        if self.is_loaded() || IN_PROGRESS.with_borrow(|files| files.iter().any(|it| std::ptr::eq(*it, self)))
        {
            return Ok(());
        }
        let outcome = vm.without_interrupts(|| {
            self.in_turn(vm, || vm.trap(|| if self.is_loaded() { Ok(()) } else { self.evaluate_rest(vm) }))
        });
        outcome?.map_err(|condition| vm.raise(condition))
    }

    fn in_turn<Output>(&'static self, vm: &Vm, work: impl FnOnce() -> Output) -> Output {
        let (is_outermost, mark) = (IN_PROGRESS.with_borrow(Vec::is_empty), fork_generation() + 1);
        while is_outermost && LOADER.swap(mark, Acquire) == mark {
            vm.blocking(|| std::thread::sleep(Duration::from_micros(100)));
        }
        IN_PROGRESS.with_borrow_mut(|files| files.push(self));
        let output = stressing_once(vm, work);
        IN_PROGRESS.with_borrow_mut(Vec::pop);
        if is_outermost {
            LOADER.store(0, Release);
        }
        output
    }

    fn evaluate_rest(&self, vm: &Vm) -> Result<()> {
        let (done, mut number) = (&self.progress.forms_done, 0);
        for_each_form(vm, &self.library, |form| {
            number += 1;
            let is_due = number > done.load(Relaxed) || form.car_or_nil() == sym!("in-package");
            if is_due && !names_a_builtin(form) {
                evaluate(vm, form)?;
            }
            done.fetch_max(number, Relaxed);
            Ok(())
        })?;
        self.progress.is_loaded.store(true, Release);
        Ok(())
    }
}

/// A program that embeds Lisp may have a builtin of its own with a name that a file has since taken.
fn names_a_builtin(form: Value) -> bool {
    let name = form.cdr_or_nil().car_or_nil().as_symbol().filter(|_| defines_function(form));
    name.and_then(Symbol::library_function).is_some_and(|function| function.as_builtin().is_some())
}

fn defines_function(form: Value) -> bool {
    [sym!("defun"), sym!("defmacro")].contains(&form.car_or_nil())
}

/// Runs `work` with the standard syntax, in `package`.
pub(super) fn reading<Output>(
    vm: &Vm,
    package: Package,
    work: impl FnOnce() -> Result<Output>,
) -> Result<Output> {
    // The reader takes `nil` for the standard setting.
    let settings = [
        [sym!("*package*"), package.value()],
        [sym!("*readtable*"), NIL],
        [sym!("*read-base*"), NIL],
        [sym!("*evalhook*"), NIL],
    ];
    vm.bind_all(settings.as_flattened(), || as_library(work))
}

fn for_each_form(vm: &Vm, library: &Library, mut take: impl FnMut(Value) -> Result<()>) -> Result<()> {
    reading(vm, Package::LISP, || {
        let outline = vm.string(unread::without_bodies(library.source));
        let stream = vm.call_library(sym!("make-string-input-stream"), &[outline])?;
        loop {
            match vm
                .call_library(sym!("read"), &[stream, NIL, stream])
                .map_err(|it| it.because(library.file))?
            {
                form if form == stream => return Ok(()),
                form => take(form)?,
            }
        }
    })
}

/// As `eval`, with the library's own functions and classes.
fn evaluate(vm: &Vm, form: Value) -> Result<Value> {
    if defines_function(form) || form.car_or_nil() == sym!("defmethod") {
        return crate::builtins::definitions::define(vm, form);
    }
    let outer = Arc::new(Outer { library: true, ..Outer::default() });
    vm.call(vm.make_closure(Lambda::new(NIL, Role::Form, form, outer), &[]), &[])
}

/// Loads the files that were declared with an order. They have no index, so this exports their names.
pub(crate) fn load_ordered_files(vm: &Vm) -> Result<()> {
    let mut files: Vec<_> = inventory::iter::<Library>().collect();
    files.sort_by_key(|library| (library.order, library.file));
    let take = |form| {
        export_if_documented(form);
        vm.eval(form)?;
        form.cdr_or_nil().car_or_nil().as_symbol().inspect(|name| super::initial::note_embedders(*name));
        Ok(())
    };
    for library in files {
        for_each_form(vm, library, take)?;
        super::initial::note_all();
    }
    Ok(())
}

fn export_if_documented(form: Value) {
    let mut parts = form.elements();
    let (Some(head), Some(name)) = (parts.next(), parts.next().and_then(Value::as_symbol)) else { return };
    let is_documented = if head == sym!("defclass") {
        parts.any(|part| part == sym!(":documentation"))
    } else {
        head.as_symbol().is_some_and(|head| head.name().starts_with(b"DEF"))
            && parts.nth(1).is_some_and(|doc| doc.as_string().is_some())
    };
    if let Some(package) = name.package().filter(|_| is_documented) {
        package.export(name);
    }
}

fn all_files() -> impl Iterator<Item = &'static IndexedFile> {
    let mut files: Vec<_> = inventory::iter::<&IndexedFile>().copied().collect();
    files.sort_by_key(|file| file.library.file);
    files.into_iter()
}

impl Vm {
    /// Loads every library file, for something that lists classes, methods or docstrings.
    pub fn load_whole_library(&self) -> Result<()> {
        all_files().try_for_each(|file| file.load(self))
    }
}

/// Loads every library file.
#[builtin("lisp::load-whole-library")]
fn load_whole_library(vm: &Vm) -> Result<()> {
    vm.load_whole_library()
}

/// Loads the library files with these NAMES.
#[builtin("lisp::needs")]
fn needs(vm: &Vm, names: &[Value]) -> Result<()> {
    for name in names {
        let name: String = name.to()?;
        let file = inventory::iter::<&IndexedFile>().find(|file| file.library.file == name);
        file.ok_or_else(|| Error::message(format!("the library has no file {name:?}")))?.load(vm)?;
    }
    Ok(())
}

/// Returns `(name . loaded)` for each library file.
#[builtin("lisp::library-files")]
fn library_files(vm: &Vm) -> Value {
    vm.list_from(
        all_files().map(|file| vm.cons(vm.string(file.library.file), Value::boolean(file.is_loaded()))),
    )
}
