//! Starting the Lisp world.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::memory::{collector, region};
use crate::vm::profile::{Jit, set_jit};
use crate::{Builtin, BuiltinClass, Class, Error, Library, NIL, Package, Result, Value, Vm, data, sym};

/// How to start the Lisp world. A process has one, so only the first start counts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The most bytes of live Lisp data. The default is 4 GiB, or half the machine's memory if less.
    pub heap_limit: usize,
    /// Collect at every safepoint that follows an allocation. It is slow, and exposes a missing root.
    pub stress_collector: bool,
    /// It has no effect without the crate's `jit` feature.
    pub jit: Jit,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            heap_limit: (4 << 30).min(region::physical_memory() / 2),
            stress_collector: false,
            jit: Jit::default(),
        }
    }
}

pub struct Initializer(pub fn(&Vm) -> Result<()>);

inventory::collect!(Initializer);

static LOADING_LIBRARY: AtomicBool = AtomicBool::new(false);

pub(crate) fn is_loading_library() -> bool {
    LOADING_LIBRARY.load(Ordering::Relaxed)
}

impl Options {
    /// Starts the Lisp world if it has not started, and runs `work` in it on this thread. The first
    /// thread to do so is the main one, which runs signal handlers.
    ///
    /// No [`Value`] may leave `work`, except inside a [`Root`](crate::Root).
    pub fn run<Output>(&self, work: impl FnOnce(&Vm) -> Output) -> std::io::Result<Output> {
        static STARTED: OnceLock<std::result::Result<(), String>> = OnceLock::new();
        let mut is_main = false;
        let started = STARTED.get_or_init(|| {
            is_main = true;
            let no_memory = |error| format!("cannot map memory for Lisp: {error}; raise `ulimit -v`");
            collector::initialize(self.heap_limit).map_err(no_memory)?;
            Vm::attach(|vm| start(vm).map_err(|error| describe_failure(vm, error))).map_err(no_memory)??;
            collector::set_stress(self.stress_collector);
            set_jit(self.jit);
            Ok(())
        });
        started.clone().map_err(std::io::Error::other)?;
        Vm::attach(|vm| {
            if is_main {
                crate::signals::become_main(vm);
            }
            work(vm)
        })
    }
}

fn describe_failure(vm: &Vm, error: Error) -> String {
    let Ok(Err(condition)) = vm.trap(|| vm.signal(error).unhandled().map_or(Ok(()), |it| Err(vm.raise(it))))
    else {
        return "the Lisp library failed to load".into();
    };
    format!(
        "the Lisp library failed to load: {} in {}",
        condition.message(vm),
        vm.abbreviate(condition.form())
    )
}

fn start(vm: &Vm) -> Result<()> {
    LOADING_LIBRARY.store(true, Ordering::Relaxed);
    data::package::initialize(vm);
    data::class::initialize(vm)?;
    define_builtin_classes(vm)?;
    Class::all().for_each(|class| class.define_accessors(vm));
    for builtin in Builtin::all() {
        let name = vm.define_symbol(builtin.name);
        if let Some(earlier) = name.function().and_then(Value::as_builtin) {
            return Err(Error::message(format!(
                "{} and {} both define {}",
                earlier.file, builtin.file, builtin.name
            )));
        }
        name.set_function(vm.builtin_object(builtin));
    }
    crate::vm::define_variables(vm);
    inventory::iter::<Initializer>().try_for_each(|initializer| initializer.0(vm))?;
    Library::all().into_iter().try_for_each(|library| load(vm, library))?;
    LOADING_LIBRARY.store(false, Ordering::Relaxed);
    vm.set_symbol_value(sym!("*package*"), Package::USER.value())
}

/// Makes each declared class once its superclass exists.
fn define_builtin_classes(vm: &Vm) -> Result<()> {
    let mut waiting: Vec<&BuiltinClass> = inventory::iter::<&BuiltinClass>().copied().collect();
    waiting.sort_by_key(|declared| declared.name);
    let parent_of =
        |declared: &BuiltinClass| Class::from_value(vm.define_symbol(declared.parent).global().get());
    while let Some(first) = waiting.first() {
        let ready = waiting.iter().enumerate().find_map(|(index, it)| Some((index, parent_of(it)?)));
        let (index, parent) =
            ready.ok_or_else(|| Error::message(format!("there is no class {}", first.parent)))?;
        let declared = waiting.remove(index);
        let class = Class::define(vm, declared.name, Some(parent), parent.kind(), declared.slots)?;
        class.define_accessors(vm);
        declared.class.get_or_init(|| class);
    }
    Ok(())
}

fn load(vm: &Vm, library: &Library) -> Result<()> {
    vm.bind(sym!("*package*"), Package::LISP.value(), || {
        let outline = vm.string(crate::unread::without_bodies(library.source));
        let stream = vm.call_library(sym!("make-string-input-stream"), &[outline])?;
        loop {
            let form = vm.call_library(sym!("read"), &[stream, NIL, stream]);
            let form = form.map_err(|error| error.because(library.file))?;
            if form == stream {
                return Ok(());
            }
            export_if_documented(form);
            vm.eval(form)?;
        }
    })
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
