//! What a target holds: its list of symbols and its libraries.

use lisp::scoped::io::FileName;
use lisp::scoped::{ListBuilder, NIL, Result, Value, Vm, builtin, sym};
use vxws_protocol::{SymbolKind, printable};

use super::Connection;
use super::values::lisp_name;

/// Lists the functions and variables of the libraries that the target on STREAM has loaded.
///
/// Each is a list of its name, `:function` or `:variable`, its C declaration (`nil` if its type is unknown), and
/// its library. With SYSTEM, the functions of libc and libm whose types are built in are listed too.
///
///     (assoc "sin" (vxw-symbols (start-local-target) :system t) :test #'equal)
///      => ("sin" :function "double sin(double x)" nil)
#[builtin("vxw-symbols")]
fn vxw_symbols(vm: &Vm, stream: Connection, #[key(default = false)] system: bool) -> Result<Value> {
    let symbols = stream.request(vm, |client, interrupt| client.symbols(interrupt))?;
    let text = |text: Option<&str>| text.map_or(NIL, |text| vm.string(printable(text)));
    let mut list = ListBuilder::new(vm);
    for symbol in symbols.iter().filter(|symbol| system || symbol.library.is_some()) {
        let kind = match symbol.kind {
            SymbolKind::Function => sym!(":function"),
            SymbolKind::Variable => sym!(":variable"),
        };
        let (declaration, library) = (text(symbol.declaration.as_deref()), text(symbol.library.as_deref()));
        list.push(vm.list(&[text(Some(&symbol.name)), kind, declaration, library]))?;
    }
    Ok(list.finish())
}

/// Returns the name of the Lisp symbol for the C name NAME.
#[builtin("lisp::vxw-lisp-name")]
fn vxw_lisp_name(name: String) -> String {
    lisp_name(&name)
}

/// Uploads the shared library FILE to the target on STREAM and loads it there. Returns `t`.
///
/// It replaces a library of the same file name once that one's running calls have finished, which is refused
/// while the target is armed. If FILE fails to load, the old library stays.
#[builtin("vxw-load")]
fn vxw_load(vm: &Vm, stream: Connection, file: FileName) -> Result<bool> {
    let name = [(*file.0.to_string_lossy()).into()];
    stream.recorded_request(
        vm,
        || "vxw-load".into(),
        &name,
        |client, interrupt| client.load(&file.0, interrupt),
    )?;
    Ok(true)
}
