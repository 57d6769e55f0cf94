//! Gives the scope's lifetime to everything in a builtin's signature that leaves its own out.

use syn::{FnArg, GenericArgument, Lifetime, PathArguments, ReturnType, Signature, Type, parse_quote};

/// The types of `lisp::scoped` that have a lifetime.
const SCOPED: &str = "Array Condition Cons FloatVector Function Matrix Str Stream Symbol Value Vector";

/// A signature that names a lifetime is left as it is.
pub fn name_elided(signature: &mut Signature) {
    if signature.generics.lifetimes().next().is_some() {
        return;
    }
    let mut scope = Scope { lifetime: parse_quote!('v), is_used: false };
    for input in &mut signature.inputs {
        if let FnArg::Typed(parameter) = input {
            scope.give_to(&mut parameter.ty);
        }
    }
    if let ReturnType::Type(_, output) = &mut signature.output {
        scope.give_to(output);
    }
    if scope.is_used {
        signature.generics.params.insert(0, parse_quote!('v));
    }
}

struct Scope {
    lifetime: Lifetime,
    is_used: bool,
}

impl Scope {
    fn lifetime(&mut self) -> Lifetime {
        self.is_used = true;
        self.lifetime.clone()
    }

    fn give_to(&mut self, ty: &mut Type) {
        match ty {
            Type::Reference(reference) => {
                reference.lifetime.get_or_insert_with(|| self.lifetime());
                self.give_to(&mut reference.elem);
            }
            Type::Slice(slice) => self.give_to(&mut slice.elem),
            Type::Path(path) => path.path.segments.last_mut().into_iter().for_each(|last| {
                if last.arguments.is_none() && SCOPED.split(' ').any(|name| last.ident == name) {
                    last.arguments = PathArguments::AngleBracketed(parse_quote!(<'_>));
                }
                let PathArguments::AngleBracketed(bracketed) = &mut last.arguments else { return };
                for argument in &mut bracketed.args {
                    match argument {
                        GenericArgument::Lifetime(own) if own.ident == "_" => *own = self.lifetime(),
                        GenericArgument::Type(inner) => self.give_to(inner),
                        _ => {}
                    }
                }
            }),
            _ => {}
        }
    }
}
