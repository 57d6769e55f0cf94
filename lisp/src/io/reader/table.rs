//! Readtables.
//!
//! In the `macro` and `dispatch-macro` vectors, a character code stands for the reader's own handling of
//! that character, and anything else but `nil` is a program's function.

use crate::io::setting;
use crate::{Class, NIL, Result, Slot, Value, Vm, builtin, builtin_class, initializer, sym};

builtin_class!(READTABLE, "readtable", "propertied-object", "syntax macro dispatch-macro case");

const STANDARD_MACROS: &[u8] = b"\"#%'(),;[]`";
const STANDARD_DISPATCH: &[u8] = b"!#'(*+,-.:<=ABDFIJOPRSVX\\|";

/// What a character does. The numbers are those that EusLisp shows in the `syntax` slot.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(in crate::io) enum Syntax {
    Illegal = 0,
    Space = 1,
    Constituent = 4,
    SingleEscape = 5,
    MultipleEscape = 6,
    Terminating = 7,
    NonTerminating = 8,
}

const STANDARD_SYNTAX: [u8; 256] = {
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        table[byte] = match byte as u8 {
            b' ' | b'\t' | b'\n' | b'\x0c' | b'\r' => Syntax::Space,
            0..=7 | 11 | 14..=31 => Syntax::Illegal,
            b'\\' => Syntax::SingleEscape,
            b'|' => Syntax::MultipleEscape,
            b'#' => Syntax::NonTerminating,
            b'"' | b'%' | b'\'' | b'(' | b')' | b',' | b';' | b'[' | b']' | b'`' => Syntax::Terminating,
            _ => Syntax::Constituent,
        } as u8;
        byte += 1;
    }
    table
};

/// A view of a readtable. It is the standard one where the object's slots hold nothing usable.
#[derive(Clone, Copy)]
pub(in crate::io) struct Readtable<'a> {
    syntax: &'a [u8; 256],
    macros: &'a [Slot],
    dispatch: &'a [Slot],
    /// `:upcase`, `:downcase`, `:preserve` or `:invert`.
    pub case: Value,
}

impl<'a> Readtable<'a> {
    pub fn current(vm: &Vm) -> Readtable<'a> {
        let table = setting(vm, sym!("*readtable*"));
        let syntax = table.slot(1).as_string().and_then(|syntax| syntax.bytes().try_into().ok());
        Readtable {
            syntax: syntax.unwrap_or(&STANDARD_SYNTAX),
            macros: table.slot(2).as_vector().unwrap_or_default(),
            dispatch: table.slot(3).as_vector().unwrap_or_default(),
            case: table.slot(4),
        }
    }

    #[inline]
    pub fn syntax(&self, byte: u8) -> Syntax {
        match self.syntax[usize::from(byte)] {
            0 => Syntax::Illegal,
            1 => Syntax::Space,
            5 => Syntax::SingleEscape,
            6 => Syntax::MultipleEscape,
            7 => Syntax::Terminating,
            8 => Syntax::NonTerminating,
            _ => Syntax::Constituent,
        }
    }

    #[inline]
    pub fn macro_function(&self, byte: u8) -> Value {
        self.macros.get(usize::from(byte)).map_or(Value::fixnum(byte.into()), Slot::get)
    }

    pub fn dispatch_function(&self, byte: u8) -> Value {
        let byte = byte.to_ascii_uppercase();
        self.dispatch.get(usize::from(byte)).map_or(Value::fixnum(byte.into()), Slot::get)
    }
}

/// A new readtable with the standard syntax.
#[builtin("lisp::standard-readtable")]
fn standard_readtable(vm: &Vm) -> Result<Value> {
    let functions = |standard: &[u8]| {
        let vector = vm.make_vector(Class::VECTOR, 256)?;
        let slots = vector.as_vector().unwrap_or_default();
        standard.iter().for_each(|&byte| slots[usize::from(byte)].set(Value::fixnum(byte.into())));
        Ok(vector)
    };
    let (macros, dispatch) = (functions(STANDARD_MACROS)?, functions(STANDARD_DISPATCH)?);
    vm.record(READTABLE.get(), &[NIL, vm.string(STANDARD_SYNTAX), macros, dispatch, sym!(":upcase")])
}

initializer!(|vm| {
    vm.define_symbol("*readtable*").define_variable(standard_readtable(vm)?);
    vm.define_symbol("*read-base*").define_variable(Value::fixnum(10));
    vm.define_symbol("*read-eval-remote*").define_variable(NIL);
    vm.define_symbol("lisp::*outer-reader*").define_variable(NIL);
    Ok(())
});
