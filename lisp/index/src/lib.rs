//! Lists what a file of the Lisp library defines, so that the runtime knows its names without reading it.
//!
//! The index has a line `KIND PACKAGE:NAME` for each top-level definition. Two colons mark a name without a
//! docstring, which stays internal. `lisp/src/library/offer.rs` reads it.

mod forms;

use std::path::Path;

use forms::Form;
use proc_macro::{Literal, TokenStream, TokenTree};

/// The index of a file in the calling crate's `lib` folder, as a string.
#[proc_macro]
pub fn index_of(file: TokenStream) -> TokenStream {
    let folder = std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default();
    let path = Path::new(&folder).join("lib").join(file.to_string().trim_matches('"'));
    let source = std::fs::read_to_string(&path).map_err(|error| error.to_string());
    match source.and_then(|source| index(&source)) {
        Ok(index) => TokenTree::from(Literal::string(&index)).into(),
        Err(cause) => {
            let message = format!("{}: {cause}", path.display());
            format!("compile_error!({message:?})").parse().expect("a quoted string is a token")
        }
    }
}

fn index(source: &str) -> Result<String, String> {
    let (mut lines, mut package) = (Vec::new(), "LISP".to_owned());
    for form in forms::read(source)? {
        let [Form::Word(head), subject, rest @ ..] = form.items() else { continue };
        let line = |kind: char, is_public| format!("{kind} {}", qualified(subject, &package, is_public));
        let is_documented = matches!(rest.get(1), Some(Form::Text(_)));
        match head.as_str() {
            "IN-PACKAGE" => package = subject.name().to_owned(),
            "DEFUN" | "DEFMACRO" => lines.push(line('f', is_documented)),
            "DEFVAR" | "DEFPARAMETER" | "DEFLOCAL" => lines.push(line('v', is_documented)),
            "DEFCONSTANT" => lines.push(line('k', is_documented)),
            "DEFSETF" | "DEFINE-SETF-METHOD" | "DEFINE-PLACE" => lines.push(line('p', false)),
            "DEFMETHOD" => lines.push(line('m', false)),
            "DEFCLASS" => lines.push(line('c', option(rest, ":DOCUMENTATION").is_some()) + &layout(rest)),
            "EXPORT" => {
                // The second argument is a name, or `(find-package name)`.
                let from = rest.first().map_or(&*package, |it| it.items().last().unwrap_or(it).name());
                lines.extend(subject.items().iter().map(|name| format!("e {from}:{}", bare(name))));
            }
            _ => {}
        }
    }
    lines.dedup();
    Ok(lines.iter().map(|line| format!("{line}\n")).collect())
}

fn bare(name: &Form) -> &str {
    name.name().rsplit(':').next().unwrap_or_default()
}

fn qualified(name: &Form, package: &str, is_public: bool) -> String {
    let package = name.name().split_once(':').map_or(package, |(prefix, _)| prefix);
    format!("{package}{}{}", if is_public { ":" } else { "::" }, bare(name))
}

fn option<'a>(options: &'a [Form], keyword: &str) -> Option<&'a Form> {
    options.chunks_exact(2).find(|pair| pair[0].name() == keyword).map(|pair| &pair[1])
}

/// The superclass and the added slots, from which the names of a class's accessors follow.
fn layout(options: &[Form]) -> String {
    let slots = option(options, ":SLOTS").map_or(&[][..], Form::items);
    let slots = slots.iter().map(|slot| bare(slot.items().first().unwrap_or(slot)));
    let parent = option(options, ":SUPER").map_or("OBJECT", bare);
    [parent].into_iter().chain(slots).map(|name| format!(" {name}")).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_definition_has_a_line() {
        let source = r#";; (defun no ())
            (defun sys::shown (&key (end #\))) "A \" (doc" '|)| #f(1 2))
            (in-package "GEO") (defvar *v* #'car) (defconstant k `(,a ,@b) "Doc.")
            (export '(a b)) (export '(car) (find-package "X"))
            (defclass box :super body :slots (low (high :type :float)) :documentation "Doc.")
            (defmethod box (:a ())) (defmethod box (:b ())) (defsetf low set-low) (print 1)"#;
        let wanted = "f SYS:SHOWN\nv GEO::*V*\nk GEO:K\ne GEO:A\ne GEO:B\ne X:CAR\n\
                      c GEO:BOX BODY LOW HIGH\nm GEO::BOX\np GEO::LOW\n";
        assert_eq!(super::index(source).unwrap(), wanted);
    }

    #[test]
    fn unbalanced_text_is_refused_with_its_line() {
        assert_eq!(super::index("()\n(defun f (").unwrap_err(), "the list on line 2 is not closed");
        assert_eq!(super::index("\n\n())").unwrap_err(), "line 3 closes no list");
    }
}
