//! `%(...)`: arithmetic written between its operands.

use super::Reader;
use crate::{NIL, Result, Value, sym};

impl Reader<'_> {
    pub(super) fn infix(&mut self, start: usize) -> Result<Value> {
        let (vm, expression) = (self.vm, self.operand(start)?);
        if self.skipping {
            return Ok(NIL);
        }
        self.run_lisp(|| vm.call_library(sym!("infix2prefix"), &[expression]))
    }

    /// `[...]`, which is a vector of the subscripts inside.
    pub(super) fn subscript(&mut self, start: usize) -> Result<Value> {
        let elements = self.list(b']', start)?;
        Ok(self.vm.cons(sym!("aref"), elements))
    }
}
