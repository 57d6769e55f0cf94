//! `#n=` and `#n#`.
//!
//! A reference to a form that is still being read gets a placeholder. One walk replaces them all when
//! the outermost labelled form is whole.

use std::sync::Mutex;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Reader;
use crate::memory::lock;
use crate::{Class, Error, ErrorKind, NIL, Native, Result, Root, Slot, Value, builtin_class};

builtin_class!(PLACEHOLDER, "label-reference", "object", "label value");

const VALUE: usize = 1;
const BAD_LABEL: ErrorKind = ErrorKind { code: 63, summary: "illegal #n= or #n= label" };

#[derive(Default)]
struct Labels(Mutex<Table>);

#[derive(Default)]
struct Table {
    forms: FxHashMap<usize, Root>,
    /// How many labelled forms are being read.
    open: usize,
    has_placeholders: bool,
}

impl Native for Labels {
    const NAME: &'static str = "labels";
}

fn bad_label(label: usize, problem: &'static str) -> Error {
    Error::about(BAD_LABEL, Value::fixnum(label as i64)).because(problem)
}

fn is_placeholder(form: Value) -> bool {
    form.class() == Some(PLACEHOLDER.get())
}

impl<'vm> Reader<'vm> {
    pub(super) fn label_table(&mut self) -> Value {
        if self.labels.as_native::<Labels>().is_none() {
            self.labels = self.vm.native(Labels::default());
        }
        self.labels
    }

    fn labels(&mut self) -> &'vm Mutex<Table> {
        &self.label_table().as_native::<Labels>().expect("the table was just checked").0
    }

    pub(super) fn define_label(&mut self, label: usize, start: usize) -> Result<Value> {
        let (labels, placeholder) = (self.labels(), self.vm.record(PLACEHOLDER.get(), &[NIL, NIL])?);
        if lock(labels).forms.insert(label, Root::new(placeholder)).is_some() {
            return Err(self.located(bad_label(label, "it is defined twice"), start));
        }
        lock(labels).open += 1;
        let form = self.operand(start)?;
        if form == placeholder {
            return Err(self.located(bad_label(label, "it labels only itself"), start));
        }
        placeholder.set_slot(VALUE, form);
        let mut table = lock(labels);
        table.forms.insert(label, Root::new(form));
        table.open -= 1;
        let must_patch = table.open == 0 && std::mem::take(&mut table.has_placeholders);
        drop(table);
        if must_patch {
            replace_placeholders(form);
        }
        Ok(form)
    }

    /// Guards syntax that copies its operand. With labels, a few bytes from a peer could ask for a vast copy.
    pub(super) fn check_copying(&mut self) -> Result<()> {
        if self.labels.is_nil() || lock(self.labels()).forms.is_empty() || self.is_trusted() {
            return Ok(());
        }
        Err(Error::message("backquote and % are refused after a #n= label in input from another process"))
    }

    pub(super) fn use_label(&mut self, label: usize) -> Result<Value> {
        let mut table = lock(self.labels());
        let form = table
            .forms
            .get(&label)
            .map(Root::get)
            .ok_or_else(|| bad_label(label, "no #n= before it defines it"))?;
        table.has_placeholders |= is_placeholder(form);
        Ok(form)
    }
}

fn replace_placeholders(root: Value) {
    // Nothing here is a safepoint, so values may wait in Rust containers.
    let (mut waiting, mut seen) = (vec![root], FxHashSet::default());
    while let Some(form) = waiting.pop() {
        let is_opaque =
            form.is_symbol() || form.is_instance_of(Class::METACLASS) || form.is_instance_of(Class::PACKAGE);
        let slots: &[Slot] = form.as_vector().unwrap_or(form.slots());
        if is_opaque || slots.is_empty() || !seen.insert(form) {
            continue;
        }
        for slot in slots {
            let targets = std::iter::successors(Some(slot.get()), |it| Some(it.slot(VALUE)));
            let target = targets.take(seen.len() + 64).find(|&it| !is_placeholder(it)).unwrap_or(NIL);
            if target != slot.get() {
                slot.set(target);
            }
            waiting.push(target);
        }
    }
}
