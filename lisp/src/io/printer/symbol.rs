//! Symbols, with the package prefix and escapes that reading them back needs.

use super::Printer;
use crate::io::reader::table::{Readtable, Syntax};
use crate::io::reader::token::numeral;
use crate::{Package, Symbol, UNBOUND};

impl Printer<'_> {
    pub(super) fn symbol(&mut self, symbol: Symbol) {
        let (vm, name) = (self.vm, symbol.name());
        if symbol.value() == UNBOUND {
            return self.text(b"***UNBOUND***");
        } else if symbol.value().is_keyword() {
            self.text(b":");
        } else {
            let current = *self.package.get_or_insert_with(|| vm.current_package());
            if current.find(name) != Some(symbol) && symbol.package() != Some(current) {
                self.prefix(symbol);
            }
        }
        self.name(name);
    }

    fn prefix(&mut self, symbol: Symbol) {
        let Some(home) = symbol.package() else { return self.text(b"#:") };
        self.name(&Package::name(home));
        self.text(if home.find_external(symbol.name()) == Some(symbol) { b":" } else { b"::" });
    }

    fn name(&mut self, name: &[u8]) {
        if self.escapes && self.needs_bars(name) {
            return self.quoted(name, b'|');
        }
        let start = self.out.len();
        self.text(name);
        if self.is_lower_case {
            self.out[start..].make_ascii_lowercase();
        }
    }

    fn needs_bars(&mut self, name: &[u8]) -> bool {
        let vm = self.vm;
        let table = *self.table.get_or_insert_with(|| Readtable::current(vm));
        let is_plain = |byte: &u8| {
            !byte.is_ascii_lowercase() && *byte != b':' && table.syntax(*byte) == Syntax::Constituent
        };
        !name.iter().all(is_plain)
            || name.is_empty()
            || name == b"."
            || numeral(name, self.base.max(10)).is_some()
    }
}
