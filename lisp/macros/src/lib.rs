//! `#[builtin]`: derives a Lisp function's arity, argument checks and reference entry from a Rust function.

mod lifetimes;

use proc_macro::TokenStream;
use proc_macro2::TokenStream as Tokens;
use quote::{format_ident, quote};
use syn::punctuated::Punctuated;
use syn::{Error, Expr, FnArg, ItemFn, Lit, Meta, Pat, PatType, Result, Token, Type, parse_macro_input};

/// Declares a builtin. See the `lisp` crate, which re-exports and documents this attribute.
#[proc_macro_attribute]
pub fn builtin(options: TokenStream, item: TokenStream) -> TokenStream {
    declare(options, item, Api::Unscoped)
}

/// Declares a builtin. See `lisp::scoped`, which re-exports and documents this attribute.
#[proc_macro_attribute]
pub fn scoped_builtin(options: TokenStream, item: TokenStream) -> TokenStream {
    declare(options, item, Api::Scoped)
}

#[derive(Clone, Copy, PartialEq)]
enum Api {
    Unscoped,
    Scoped,
}

fn declare(options: TokenStream, item: TokenStream, api: Api) -> TokenStream {
    let options = parse_macro_input!(options with Punctuated::<Expr, Token![,]>::parse_terminated);
    let function = parse_macro_input!(item as ItemFn);
    expand(&options, function, api).unwrap_or_else(Error::into_compile_error).into()
}

/// What the Rust parameters add up to on the Lisp side.
#[derive(Default)]
struct Signature {
    required: Vec<String>,
    optional: Vec<String>,
    rest: Option<String>,
    keys: Vec<String>,
    /// The expression passed for each Rust parameter.
    arguments: Vec<Tokens>,
}

fn expand(options: &Punctuated<Expr, Token![,]>, mut function: ItemFn, api: Api) -> Result<Tokens> {
    let mut names = Vec::new();
    let mut allow_other_keys = false;
    for mut option in options {
        // A name that a `macro_rules!` passes on comes wrapped.
        while let Expr::Group(group) = option {
            option = &group.expr;
        }
        match option {
            Expr::Lit(literal) if matches!(literal.lit, Lit::Str(_)) => names.push(literal),
            Expr::Path(path) if path.path.is_ident("allow_other_keys") => allow_other_keys = true,
            _ => return Err(Error::new_spanned(option, "expected a Lisp name or `allow_other_keys`")),
        }
    }
    let doc = take_docstring(&mut function);
    if names.is_empty() || doc.is_empty() {
        return Err(Error::new_spanned(&function.sig.ident, "a builtin needs a Lisp name and a docstring"));
    }
    let mut signature = Signature::default();
    for input in &mut function.sig.inputs {
        match input {
            FnArg::Typed(parameter) => signature.add(parameter, api)?,
            FnArg::Receiver(_) => return Err(Error::new_spanned(input, "a builtin cannot take `self`")),
        }
    }

    let parameters = signature.lambda_list();
    let Signature { required, optional, rest, keys, arguments } = signature;
    let (fewest, positional) = (required.len(), required.len() + optional.len());
    let most = if rest.is_none() && keys.is_empty() { quote!(#positional) } else { quote!(usize::MAX) };
    let keywords = keys.iter().map(|key| format!(":{key}"));
    let parse_keys = (!keys.is_empty()).then(|| {
        quote! {
            let keys = __api::__private::parse_keys(
                args.get(#positional..).unwrap_or(&[]),
                || [#(::lisp::sym!(#keywords)),*],
                #allow_other_keys,
            )?;
        }
    });
    let rust_name = &function.sig.ident;
    let entry = format_ident!("entry_of_{}", rust_name);
    let call = quote! {
        #parse_keys
        __api::IntoLisp::into_lisp(#rust_name(#(#arguments),*), vm)
    };
    let body = match api {
        Api::Unscoped => quote!(use ::lisp as __api; #call),
        Api::Scoped => {
            lifetimes::name_elided(&mut function.sig);
            quote!(use ::lisp::scoped as __api; __api::__private::enter(vm, args, |vm, args| { #call }))
        }
    };
    Ok(quote! {
        #[allow(clippy::too_many_arguments, clippy::needless_lifetimes)]
        #function
        const _: () = {
            #[allow(unused_variables, clippy::get_first)]
            fn #entry(vm: &::lisp::Vm, args: &[::lisp::Value]) -> ::lisp::Result<::lisp::Value> {
                #body
            }
            #(::lisp::__private::submit! {
                ::lisp::Builtin {
                    name: #names,
                    parameters: #parameters,
                    doc: #doc,
                    file: file!(),
                    fewest: #fewest,
                    most: #most,
                    special_form: false,
                    call: #entry,
                }
            })*
        };
    })
}

/// Removes the doc comment, whose examples are Lisp and so of no use to rustdoc.
fn take_docstring(function: &mut ItemFn) -> String {
    let mut lines = Vec::new();
    function.attrs.retain(|attribute| {
        let Meta::NameValue(pair) = &attribute.meta else { return true };
        let Expr::Lit(syn::ExprLit { lit: Lit::Str(text), .. }) = &pair.value else { return true };
        if pair.path.is_ident("doc") {
            let line = text.value();
            lines.push(line.strip_prefix(' ').unwrap_or(&line).to_owned());
        }
        !pair.path.is_ident("doc")
    });
    lines.join("\n")
}

impl Signature {
    fn add(&mut self, parameter: &mut PatType, api: Api) -> Result<()> {
        let Pat::Ident(pattern) = &*parameter.pat else {
            return Err(Error::new_spanned(&parameter.pat, "a builtin's parameter needs a plain name"));
        };
        let name = pattern.ident.to_string().trim_start_matches("r#").trim_matches('_').replace('_', "-");
        let (mut is_key, mut default) = (false, None::<Expr>);
        for attribute in std::mem::take(&mut parameter.attrs) {
            is_key = attribute.path().is_ident("key");
            if !is_key && !attribute.path().is_ident("optional") {
                return Err(Error::new_spanned(attribute, "expected `key` or `optional`"));
            }
            if let Meta::List(_) = attribute.meta {
                attribute.parse_nested_meta(|setting| {
                    default = Some(setting.value()?.parse()?);
                    Ok(())
                })?;
            }
        }
        let position = self.required.len() + self.optional.len();
        let from_optional = |given: Tokens| {
            let converted = quote!(__api::__private::optional(#given, #name)?);
            match &default {
                Some(default) => quote!(match #converted { Some(given) => given, None => #default }),
                None => converted,
            }
        };
        let argument = match &*parameter.ty {
            Type::Reference(reference) if matches!(*reference.elem, Type::Slice(_)) => {
                self.rest = Some(name.clone());
                quote!(args.get(#position..).unwrap_or(&[]))
            }
            Type::Reference(reference)
                if self.arguments.is_empty() && (api == Api::Unscoped || is_named(&reference.elem, "Vm")) =>
            {
                quote!(vm)
            }
            _ if is_key => {
                let index = self.keys.len();
                self.keys.push(name.clone());
                from_optional(quote!(keys[#index]))
            }
            ty if default.is_some() || is_named(ty, "Option") => {
                self.optional.push(name.clone());
                from_optional(quote!(args.get(#position).copied()))
            }
            _ if position > self.required.len() => {
                return Err(Error::new_spanned(parameter, "required parameters come before optional ones"));
            }
            _ => {
                self.required.push(name.clone());
                quote!(__api::__private::required(args[#position], #name)?)
            }
        };
        self.arguments.push(argument);
        Ok(())
    }

    fn lambda_list(&self) -> String {
        let mut words = self.required.clone();
        let groups =
            [("&optional", &self.optional[..]), ("&rest", self.rest.as_slice()), ("&key", &self.keys)];
        for (marker, names) in groups.into_iter().filter(|(_, names)| !names.is_empty()) {
            words.push(marker.to_owned());
            words.extend_from_slice(names);
        }
        words.join(" ")
    }
}

fn is_named(ty: &Type, name: &str) -> bool {
    matches!(ty, Type::Path(path) if path.path.segments.last().is_some_and(|last| last.ident == name))
}
