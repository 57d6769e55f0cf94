//! Starting the Lisp world.

use std::sync::OnceLock;

use crate::data::package::PACKAGES;
use crate::memory::{collector, lock, region};
use crate::vm::profile::{Jit, set_jit};
use crate::{BuiltinClass, Class, Error, Package, Result, Vm, data, library, sym};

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
    /// Load each library file when it is first used, and not at start-up. Rust code must then ask for a library's
    /// definition with [`Vm::find_function`], [`Vm::find_value`] or [`Vm::find_method`], which load it.
    pub load_on_first_use: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            heap_limit: (4 << 30).min(region::physical_memory() / 2),
            stress_collector: false,
            jit: Jit::default(),
            load_on_first_use: false,
        }
    }
}

pub struct Initializer(pub fn(&Vm) -> Result<()>);

inventory::collect!(Initializer);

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
            Vm::attach(|vm| start(vm, self).map_err(|error| describe_failure(vm, error)))
                .map_err(no_memory)??;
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

fn start(vm: &Vm, options: &Options) -> Result<()> {
    library::as_library(|| {
        data::package::initialize(vm);
        library::index::build(vm)?;
        data::class::initialize(vm)?;
        define_builtin_classes(vm)?;
        Class::all().for_each(|class| class.define_accessors(vm));
        crate::vm::define_variables(vm);
        inventory::iter::<Initializer>().try_for_each(|initializer| initializer.0(vm))?;
        vm.set_symbol_value(sym!("*package*"), Package::USER.value())
    })?;
    library::initial::note_all();
    if !options.load_on_first_use {
        vm.load_whole_library()?;
        lock(&PACKAGES).hold_all();
    }
    library::loading::load_ordered_files(vm)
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
