//! Images: forms, and every object that they lead to, as ASCII text. Compiled files and saved programs
//! hold one. Reading it depends on no readtable, package or printer setting.
//!
//! Each line is an operation and its operands. An operand that stands for a value is `i` and a fixnum,
//! `f` and a float's bits in hexadecimal, or the number of an object. Objects count from 0, in the order
//! of the lines that make them. Text is `'` and then its bytes, with `%` and two hexadecimal digits for
//! any but the plainest.
//!
//! | Line | What it makes or does |
//! |---|---|
//! | `package NAME`, `symbol PACKAGE NAME`, `gensym NAME` | A package or a symbol. |
//! | `class LIBRARY NAME` | The newest class of that name. |
//! | `function NAME`, `initial NAME` | What the library gave the symbol as its function, or its value. |
//! | `cons`, `new CLASS LENGTH` | An empty cons, record or vector. |
//! | `bytes CLASS TEXT`, `words CLASS LENGTH HEX...` | A string, or a vector of numbers or bits. |
//! | `closure NAME ROLE SOURCE CLASS LIBRARY BOXED OUTER...` | A function; each `OUTER` is four operands. |
//! | `macro NAME SOURCE LIBRARY` | A macro. |
//! | `fill OBJECT VALUE...`, `entries TABLE VALUE...` | Stores its parts, or a hash table's keys and values. |
//! | `at OBJECT FILE LINE COLUMN` | Notes where a list was read. |
//! | `eval FORM` | Evaluates. |
//! | `end CHECKSUM` | The last line, with the CRC-32 of the others in hexadecimal. Version 1 has `end` alone. |

mod changes;
mod reader;
mod writer;

use crate::vm::code::{Namespace, Role};
use crate::{Kind, Slot, Value};

/// Changes when an old image would no longer mean the same.
const VERSION: i64 = 2;

const ROLES: [Role; 4] = [Role::Function, Role::Method, Role::Form, Role::HookedForm];
const NAMESPACES: [Namespace; 5] =
    [Namespace::Variable, Namespace::Function, Namespace::Block, Namespace::Tag, Namespace::Receiver];

/// The last line of an image that has `lines` before it. Their ends count as newlines, whatever they are.
fn last_line(lines: &str) -> String {
    let mut checksum = crc32fast::Hasher::new();
    lines.lines().flat_map(|line| [line, "\n"]).for_each(|piece| checksum.update(piece.as_bytes()));
    format!("end {:08x}", checksum.finalize())
}

/// What `fill` stores into.
fn parts<'a>(object: Value) -> &'a [Slot] {
    let captured = || object.hidden_slots(Kind::Closure)?.get(1..);
    object.as_vector().or_else(captured).unwrap_or_else(|| object.slots())
}
