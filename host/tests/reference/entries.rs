//! Every public name of a freshly started Lisp, with its docstring and its topic.

use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use lisp::tools::external_symbols;
use lisp::{Class, Library, Options, Package, Result, Symbol, UNBOUND, Value, Vm, sym};

pub struct Topic {
    pub file: &'static str,
    pub title: &'static str,
    /// The source folders of its builtins.
    folders: &'static [&'static str],
    /// Its library files, without their `.l`.
    libraries: &'static str,
}

const fn topic(
    file: &'static str,
    title: &'static str,
    folders: &'static [&'static str],
    libraries: &'static str,
) -> Topic {
    Topic { file, title, folders, libraries }
}

/// The first takes whatever fits no other.
pub const TOPICS: &[Topic] = &[
    topic("language", "Control, objects and errors", &[], ""),
    topic("numbers", "Numbers, symbols and packages", &["numbers", "symbols"], "numbers packages"),
    topic(
        "sequences",
        "Sequences, strings, arrays and hash tables",
        &["sequences", "arrays"],
        "collections property-lists",
    ),
    topic(
        "streams",
        "Streams, files and loading",
        &["io"],
        "streams reader infix pathnames files loading pretty",
    ),
    topic(
        "tools",
        "The prompt and its tools",
        &["tools", "command"],
        "documentation help debugging compiling terminal saving command-documentation prompt idling stepping",
    ),
    topic("threads", "Threads", &["threads"], "threads"),
    topic(
        "system",
        "Unix, IPC and C functions",
        &["ipc", "ffi"],
        "unix selectors sockets workers foreign cstruct",
    ),
    topic("targets", "Targets and G", &["target"], "target watch"),
    topic("geometry", "Geometry", &["geometry"], "matrices coordinates joints manipulators urdf arm-drivers"),
];

pub struct Entry {
    /// A method's name is its class's and then its selector.
    pub name: String,
    pub kind: String,
    /// How it is called, or for a class its superclass and slots.
    pub usage: String,
    pub doc: String,
    /// An index into [`TOPICS`].
    pub topic: usize,
}

pub fn entries() -> &'static [Entry] {
    static ENTRIES: OnceLock<Vec<Entry>> = OnceLock::new();
    ENTRIES.get_or_init(|| Options::default().run(|vm| Collector::new(vm).all().unwrap()).unwrap())
}

struct Collector<'vm> {
    vm: &'vm Vm,
    /// The topic of each name that a library file defines, without its package.
    topics: HashMap<String, usize>,
    entries: Vec<Entry>,
}

fn bare_name(symbol: Symbol) -> String {
    String::from_utf8_lossy(symbol.name()).to_lowercase()
}

/// The name in a definition, or in a row `(*name* "text")` of a table of docstrings.
fn name_defined_by<'a>(line: &'a str, file: &str) -> Option<&'a str> {
    if line.starts_with("(def") && !line.starts_with("(defsetf") || line.starts_with("(note-variable-doc") {
        return line.split([' ', ')']).nth(1).map(|name| name.trim_start_matches('\''));
    }
    let (name, _) = line.trim_start_matches([' ', '\'', '(']).split_once(" \"")?;
    (name.starts_with('*') && !file.ends_with("documentation.l")).then_some(name)
}

impl Collector<'_> {
    fn new(vm: &Vm) -> Collector<'_> {
        let mut topics = HashMap::new();
        for library in Library::all() {
            let lists = |topic: &Topic| {
                topic.libraries.split(' ').any(|it| library.file.strip_suffix(".l") == Some(it))
            };
            let topic = TOPICS.iter().position(lists).unwrap_or(0);
            for name in library.source.lines().filter_map(|line| name_defined_by(line, library.file)) {
                let bare = name.rsplit(':').next().unwrap_or_default().to_lowercase();
                topics.entry(bare).or_insert(topic);
            }
        }
        Collector { vm, topics, entries: Vec::new() }
    }

    fn all(mut self) -> Result<Vec<Entry>> {
        let accessors: HashSet<_> = Class::all()
            .flat_map(|class| class.slot_names().into_iter().map(move |slot| [class.name(), slot]))
            .filter_map(|[class, slot]| {
                Some([class.as_symbol()?.name(), b"-", slot.as_symbol()?.name()].concat())
            })
            .collect();
        let mut seen = HashSet::new();
        let public = Package::all().filter(|&package| package != Package::KEYWORD).flat_map(external_symbols);
        for symbol in public.filter(|symbol| seen.insert(symbol.value())) {
            let is_accessor = |it: &Value| it.macro_expander().is_some() && accessors.contains(symbol.name());
            if let Some(function) = symbol.function().filter(|it| !is_accessor(it)) {
                self.function(symbol, function)?;
            }
            match (symbol.global().get(), Class::from_value(symbol.global().get())) {
                (_, Some(class)) => self.class(symbol, class)?,
                (value, _) if value != UNBOUND => self.variable(symbol)?,
                _ => {}
            }
        }
        self.entries.sort_by_cached_key(|it| {
            (it.name.trim_start_matches('*').to_owned(), it.name.clone(), it.kind.clone())
        });
        Ok(self.entries)
    }

    fn text(&self, function: Value, arguments: &[Value]) -> Result<String> {
        Ok(self.vm.call(function, arguments)?.to().unwrap_or_default())
    }

    fn add(&mut self, symbol: Symbol, kind: &str, usage: String, doc: String) -> Result<&mut Entry> {
        let name = self.text(sym!("prin1-to-string"), &[symbol.value()])?;
        let topic = self.topics.get(&bare_name(symbol)).copied().unwrap_or(0);
        Ok(self.entries.push_mut(Entry { name, kind: kind.into(), usage, doc, topic }))
    }

    fn call_text(&self, start: &str, parameters: Value) -> Result<String> {
        Ok(format!(
            "({})",
            format!("{start} {}", self.text(sym!("parameters-text"), &[parameters])?).trim_end()
        ))
    }

    fn function(&mut self, symbol: Symbol, function: Value) -> Result<()> {
        let signature: Vec<_> = self.vm.call(sym!("signature"), &[function])?.elements().collect();
        let usage = self.call_text(&self.text(sym!("prin1-to-string"), &[symbol.value()])?, signature[1])?;
        let entry =
            self.add(symbol, &signature[0].to::<String>()?, usage, signature[2].to().unwrap_or_default())?;
        if let Some(builtin) = function.as_builtin() {
            let holds =
                |topic: &Topic| topic.folders.iter().any(|it| builtin.file.contains(&format!("/{it}/")));
            entry.topic = TOPICS.iter().position(holds).unwrap_or(0);
        }
        Ok(())
    }

    fn variable(&mut self, symbol: Symbol) -> Result<()> {
        let doc = self.text(sym!("get"), &[symbol.value(), sym!(":variable-documentation")])?;
        let is_constant = self.vm.call(sym!("variable-kind"), &[symbol.value()])? == Value::fixnum(0);
        self.add(symbol, if is_constant { "constant" } else { "variable" }, String::new(), doc).map(drop)
    }

    fn class(&mut self, symbol: Symbol, class: Class) -> Result<()> {
        let names = |values: &[Value]| {
            values.iter().filter_map(|it| it.as_symbol()).map(bare_name).collect::<Vec<_>>().join(" ")
        };
        let inherited = class.parent().map_or(0, |parent| parent.slot_names().len());
        let parent =
            class.parent().map(|parent| format!(" :super {}", names(&[parent.name()]))).unwrap_or_default();
        let name = self.text(sym!("prin1-to-string"), &[symbol.value()])?;
        let usage = format!("(defclass {name}{parent} :slots ({}))", names(&class.slot_names()[inherited..]));
        let doc = self.text(sym!("class-documentation"), &[class.value()])?;
        self.add(symbol, "class", usage, doc)?;
        for method in self.vm.send(class.value(), sym!(":methods"), &[])?.elements() {
            let selector = self.text(sym!("prin1-to-string"), &[method.car()?])?;
            let usage = self.call_text(&format!("send {name} {selector}"), method.cdr()?.car()?)?;
            let doc = self.text(sym!("method-documentation"), &[class.value(), method])?;
            self.add(symbol, "method", usage, doc)?.name = format!("{name} {selector}");
        }
        Ok(())
    }
}
