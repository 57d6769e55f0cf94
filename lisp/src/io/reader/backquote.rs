//! Backquote, which the reader turns into calls of `cons`, `list` and `append`.
//!
//! `,x` reads as a cons of a marker and `x`. The innermost backquote is expanded first, so the commas that
//! remain in its expansion belong to the next one out.

use crate::io::check_depth;
use crate::{NIL, Result, Value, ValueVec, Vm, sym};

pub(super) fn comma() -> Value {
    sym!(",")
}

pub(super) fn splice() -> Value {
    sym!(",@")
}

fn is_marked(form: Value) -> bool {
    form.as_cons().is_some_and(|cons| cons.car() == comma() || cons.car() == splice())
}

/// Whether an outer backquote may put any number of forms in place of `form`.
fn may_multiply(form: Value) -> bool {
    form.conses().take(64).find(|cons| cons.car() != comma()).is_some_and(|cons| cons.car() == splice())
}

pub(super) fn expand(vm: &Vm, template: Value, level: usize) -> Result<Value> {
    check_depth(vm, level)?;
    if is_marked(template) {
        return Ok(template.cdr_or_nil());
    } else if let Some(slots) =
        template.as_vector().filter(|slots| slots.iter().any(|it| is_marked(it.get())))
    {
        let elements = expand(vm, vm.list_from(slots.iter().map(|slot| slot.get())), level + 1)?;
        return Ok(vm.list(&[sym!("apply"), vm.list(&[sym!("function"), sym!("vector")]), elements]));
    } else if !template.is_cons() {
        return Ok(if template.is_nil() { NIL } else { vm.list(&[sym!("quote"), template]) });
    }
    // Labels can make a template that shares its parts and is very large when expanded.
    vm.poll()?;
    template.list_length()?;
    let (mut elements, mut rest) = (ValueVec::new(vm), template);
    while let Some(cons) = rest.as_cons().filter(|_| !is_marked(rest)) {
        elements.push(cons.car())?;
        rest = cons.cdr();
    }
    let mut code = (!rest.is_nil()).then(|| expand(vm, rest, level + 1)).transpose()?;
    for &element in elements.iter().rev() {
        let form =
            if element.is_nil() { vm.list(&[sym!("quote"), NIL]) } else { expand(vm, element, level + 1)? };
        code = Some(match code {
            _ if element.car_or_nil() == splice() => vm.list(&[sym!("append"), form, code.unwrap_or(NIL)]),
            None => vm.list(&[sym!("list"), form]),
            Some(tail) if may_multiply(form) => {
                vm.list(&[sym!("append"), vm.list(&[sym!("list"), form]), tail])
            }
            Some(tail) => vm.list(&[sym!("cons"), form, tail]),
        });
    }
    Ok(code.unwrap_or(NIL))
}
