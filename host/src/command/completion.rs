//! What the Tab key offers: files in a string, selectors after `send`, and symbols anywhere else.

use lisp::tools::{accessible_symbols, external_symbols, selectors};
use lisp::{Class, Package, Symbol, UNBOUND, Vm};

use super::syntax::Scanner;

/// Where the word that ends `text` starts, and what could replace it.
pub fn complete(vm: &Vm, package: Package, text: &str) -> (usize, Vec<String>) {
    let scanner = Scanner::over(text);
    if let Some(start) = scanner.open_string() {
        return (start, files(&text[start..]));
    }
    let start = text.trim_end_matches(|it: char| !it.is_whitespace() && !"()'`,\"".contains(it)).len();
    let word = &text[start..];
    let call: Vec<_> =
        text[scanner.open.last().map_or(0, |open| open + 1).min(start)..start].split_whitespace().collect();
    let find = |name: &str| package.find(name.to_ascii_uppercase().as_bytes());
    let is_defined = |symbol: &Symbol| symbol.has_function() || vm.has_value(*symbol);
    let is_shell_line = scanner.open.is_empty()
        && call.first().is_some_and(|name| {
            !name.contains([':', '(', ',']) && !find(name).is_some_and(|it| is_defined(&it))
        });
    if is_shell_line || word.starts_with("./") {
        return (start, files(word));
    }
    let (prefix, name) = word.split_at(word.rfind(':').map_or(0, |colon| colon + 1));
    if prefix == ":" {
        // Selectors and keywords exist once their files have been read.
        _ = vm.trap(|| vm.load_whole_library());
    }
    let symbols = match (prefix, &call[..]) {
        (":", [verb @ ("send" | "send*" | "instance" | "instance*"), receiver]) => {
            let object = find(receiver).map(|it| vm.value_of(it)).filter(|&it| it != UNBOUND);
            match object
                .and_then(|it| if verb.starts_with("send") { it.class() } else { Class::from_value(it) })
            {
                Some(class) => selectors(class.ancestry()),
                None => selectors(Class::all()),
            }
        }
        (":", _) => external_symbols(Package::KEYWORD),
        ("", _) => accessible_symbols(package).into_iter().filter(is_defined).collect(),
        _ => match Package::named(prefix.trim_end_matches(':').to_ascii_uppercase().as_bytes()) {
            Some(other) if prefix.ends_with("::") => accessible_symbols(other),
            other => other.map(external_symbols).unwrap_or_default(),
        },
    };
    let packages = Package::all().filter(|_| prefix.is_empty()).map(|it| [it.name(), b":".into()].concat());
    let wanted = name.to_ascii_uppercase();
    let names = symbols.iter().map(|symbol| symbol.name().to_vec()).chain(packages);
    let endings = names
        .filter_map(|it| String::from_utf8(it.strip_prefix(wanted.as_bytes())?.to_ascii_lowercase()).ok());
    (
        start,
        endings.filter(|it| !it.contains(char::is_control)).map(|ending| format!("{word}{ending}")).collect(),
    )
}

fn files(typed: &str) -> Vec<String> {
    let (folder, start) = typed.split_at(typed.rfind('/').map_or(0, |slash| slash + 1));
    let entries =
        std::fs::read_dir(if folder.is_empty() { "." } else { folder }).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries
        .filter_map(|entry| {
            let name = entry.file_name().into_string().ok()?;
            let is_hidden = start.is_empty() && name.starts_with('.');
            let slash = if entry.path().is_dir() { "/" } else { "" };
            (name.starts_with(start) && !is_hidden && !name.contains(char::is_control))
                .then(|| format!("{folder}{name}{slash}"))
        })
        .collect();
    paths.sort();
    paths
}
