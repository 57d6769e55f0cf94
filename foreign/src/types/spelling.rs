//! Writes types and signatures as C does.

use std::fmt;

use super::{Kind, Signature, Type};

impl Type {
    /// The C declaration of `name` with this type, such as `float gains[6]`.
    pub fn declaration(&self, name: &str) -> String {
        let qualifier = if self.is_const { "const " } else { "" };
        let base = match (&self.name, self.kind()) {
            (Some(spelling), _) => spelling.to_string(),
            (None, Kind::Pointer { to, min_len: 0 }) => {
                let inner = format!("*{qualifier}{name}");
                let binds_tighter = matches!(to.kind(), Kind::Array { .. } | Kind::Function(_));
                return if binds_tighter && to.name.is_none() {
                    to.declaration(&format!("({})", inner.trim_end()))
                } else {
                    to.declaration(&inner)
                };
            }
            (None, Kind::Pointer { to: of, min_len: len } | Kind::Array { of, len }) => {
                let of = if self.is_const && self.pointee().is_none() { &of.clone().constant() } else { of };
                let len = if *len == 0 { String::new() } else { len.to_string() };
                return of.declaration(&format!("{name}[{len}]"));
            }
            (None, Kind::Function(signature)) => return signature.declaration(name),
            (None, Kind::Void) => "void".to_owned(),
            (None, Kind::Bool) => "bool".to_owned(),
            (None, Kind::Float) => "float".to_owned(),
            (None, Kind::Double) => "double".to_owned(),
            (None, Kind::Int { size, signed } | Kind::Enum { size, signed, .. }) => {
                format!("{}int{}_t", if *signed { "" } else { "u" }, size * 8)
            }
            (None, Kind::Struct(layout)) => format!("struct {}", layout.tag),
            (None, Kind::Opaque { tag, .. }) => tag.clone(),
        };
        format!("{qualifier}{base} {name}").trim_end().to_owned()
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.declaration(""))
    }
}

impl Signature {
    /// The C prototype of a function `name`, such as `float read_angle(int joint)`.
    pub fn declaration(&self, name: &str) -> String {
        let mut parameters: Vec<String> = (self.parameters.iter())
            .map(|parameter| parameter.ty.declaration(parameter.name.as_deref().unwrap_or("")))
            .collect();
        if self.variadic {
            parameters.push("...".to_owned());
        }
        let list = if parameters.is_empty() { "void".to_owned() } else { parameters.join(", ") };
        self.result.declaration(&format!("{name}({list})"))
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.declaration(""))
    }
}
