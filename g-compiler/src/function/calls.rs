//! Calls of functions, methods and C functions, here or in a new task.

use m_machine::code::{ExternId, FunctionId, Instruction, Register, Type, TypeId};

use super::forms::form_names;
use super::operator_table::operator_names;
use super::places::Place;
use super::{Builder, Val};
use crate::diagnostic::suggestion;
use crate::reader::{Kind, Node};
use crate::type_syntax::all;
use crate::unit::{Compiled, FunctionName, Stop};

#[derive(Clone, Copy)]
pub(super) enum Callee {
    /// With a target, a method that was bound when compiling. The signature then includes the target.
    Function {
        id: FunctionId,
        signature: TypeId,
        target: Option<Val>,
    },
    Extern {
        id: ExternId,
        signature: TypeId,
    },
    Object(Val),
    /// A method that is found at run time. The signature leaves out the target.
    Searched {
        target: Val,
        string: u16,
        signature: TypeId,
    },
}

impl Builder<'_, '_> {
    /// What the head of a list calls. Gives `None` for a name that the program has not defined.
    pub(super) fn find_callee(&mut self, head: &Node) -> Compiled<Option<Callee>> {
        let name = match &head.kind {
            Kind::Symbol(name) => name,
            Kind::Dot(target, name) => return self.dotted_callee(target, name).map(Some),
            _ => return self.function_object(head).map(Some),
        };
        if let Some(Ok(local)) = self.local(name)
            && self.is_function(local.ty)
        {
            return Ok(Some(Callee::Object(local)));
        }
        let is_built_in = form_names().chain(operator_names()).any(|known| known == name);
        if let Some(this) = self.this
            // Asking a user-defined type about every `+` would keep the sandbox from running its methods.
            && (!is_built_in || self.unit.functions.contains_key(&(Some(this.ty), name.clone())))
            && let Some(method) = self.method(Place::local(this), name, false)?
        {
            return Ok(Some(method));
        }
        if let Some(callee) = self.named_callee((None, name.clone()), None)? {
            return Ok(Some(callee));
        }
        if is_built_in {
            return Ok(None);
        }
        if let Some(variable) = self.find_variable(name)?.filter(|place| self.is_function(place.ty)) {
            return self.load(variable).map(|object| Some(Callee::Object(object)));
        }
        self.this.map_or(Ok(None), |this| self.method(Place::local(this), name, true))
    }

    fn is_function(&self, ty: TypeId) -> bool {
        self.unit.types().signature(ty).is_some()
    }

    fn named_callee(&mut self, name: FunctionName, target: Option<Place>) -> Compiled<Option<Callee>> {
        let Some((callable, index)) = self.unit.use_function(name, self.span)? else { return Ok(None) };
        let (signature, target) = (callable.signature, target.map(|target| self.load(target)).transpose()?);
        Ok(Some(match callable.symbol {
            Some(_) => Callee::Extern { id: ExternId(index), signature },
            None => Callee::Function { id: FunctionId(index), signature, target },
        }))
    }

    /// A method, or a member that holds a function.
    fn dotted_callee(&mut self, target: &Node, name_node: &Node) -> Compiled<Callee> {
        let (target, name) = (self.place(target)?, name_node.symbol().unwrap_or_default());
        if let Some(method) = self.method(target, name, true)? {
            return Ok(method);
        }
        match self.member(target, name, true)? {
            Some(member) if self.is_function(member.ty) => self.load(member).map(Callee::Object),
            Some(member) => Err(self.mismatch(name_node.span, "a method or a function", member.ty)),
            None => Err(self.unknown_member(target.ty, name_node, true)),
        }
    }

    /// Finds a method by the static type. Failing that, and if `may_search`, uses its declaration.
    pub(super) fn method(&mut self, target: Place, name: &str, may_search: bool) -> Compiled<Option<Callee>> {
        let known = match self.unit.types().is_user_defined(target.ty) {
            true => self.unit.search_method(target.ty, name, self.span)?,
            false => Some((Some(target.ty), name.into())),
        };
        if let Some(known) = known
            && let Some(method) = self.named_callee(known, Some(target))?
        {
            return Ok(Some(method));
        }
        match self.declared(name, true) {
            Some(signature) if may_search && self.unit.types().is_weak(target.ty) => {
                Ok(Some(Callee::Searched {
                    target: self.load(target)?,
                    string: self.string(name)?,
                    signature,
                }))
            }
            _ => Ok(None),
        }
    }

    pub(super) fn function_object(&mut self, node: &Node) -> Compiled<Callee> {
        let value = self.compile(node, None)?;
        if self.is_function(value.ty) {
            Ok(Callee::Object(value))
        } else {
            Err(self.mismatch(node.span, "a function", value.ty))
        }
    }

    pub(super) fn function_value(&mut self, name: &str) -> Compiled<Val> {
        match self.named_callee((None, name.into()), None)? {
            Some(Callee::Function { id, signature, .. }) => {
                self.compute(signature, |dst| Instruction::FunctionObject { dst, function: id })
            }
            Some(_) => {
                Err(self.error(format!("the C function {name} can only be called; wrap it in a defun")))
            }
            None => {
                Err(self.unit.unknown(name, self.span, |_| format!("{name} is not a function made by defun")))
            }
        }
    }

    /// Reports a call of something unknown, and the errors in its arguments.
    pub(super) fn unknown_function(&mut self, head: &Node, arguments: &[Node]) -> Stop {
        let name = head.symbol().unwrap_or_default();
        if matches!(self.local(name), Some(Err(Stop))) {
            return Stop;
        }
        let is_call = |node: &&Node| {
            node.form().is_some_and(|(head, _)| self.unit.functions.contains_key(&(None, head.into())))
        };
        let calls: Vec<_> = arguments.iter().filter(is_call).collect();
        calls.into_iter().for_each(|call| self.statement(call));
        self.unit.unknown(name, head.span, |unit| {
            let defined = unit.functions.keys().map(|(_, name)| name.as_str());
            let mut hint = suggestion(
                name,
                defined.chain(form_names().chain(operator_names()).map(|name| -> &str { name })),
            );
            if hint.is_empty() {
                hint = "; define it with defun, or declare a C function with defextern".into();
            }
            format!("unknown function {name}{hint}")
        })
    }

    /// The callee's result type, the types of all that it is passed, and its target.
    fn shape(&self, callee: Callee) -> (TypeId, Vec<TypeId>, Option<Val>) {
        let (signature, target) = match callee {
            Callee::Function { signature, target, .. } => (signature, target),
            Callee::Extern { signature, .. } | Callee::Object(Val { ty: signature, .. }) => (signature, None),
            Callee::Searched { signature, target, .. } => (signature, Some(target)),
        };
        let (result, parameters) = self.unit.types().signature(signature).unwrap_or((TypeId::VOID, &[]));
        let searched = matches!(callee, Callee::Searched { .. }).then_some(TypeId::ANY);
        (result, searched.into_iter().chain(parameters.iter().copied()).collect(), target)
    }

    /// Puts the arguments in a block of registers. Also gives the strong ones that C may write into.
    fn pass(
        &mut self,
        callee: Callee,
        head: &Node,
        nodes: &[Node],
    ) -> Compiled<(Register, Vec<(Place, Val)>)> {
        let (result, parameters, target) = self.shape(callee);
        let written = &parameters[usize::from(target.is_some()).min(parameters.len())..];
        if written.len() != nodes.len() {
            let ty = self.unit.intern(Type::Function(result, written.into()), self.span)?;
            let name = match &head.kind {
                Kind::Dot(_, name) => name.symbol(),
                _ => head.symbol(),
            };
            let (name, taken, given) = (name.unwrap_or("this function"), written.len(), nodes.len());
            let plural = if taken == 1 { "" } else { "s" };
            let ty = self.unit.show(ty);
            return Err(self.error(format!(
                "{name} takes {taken} argument{plural}, but is given {given}; its type is {ty}"
            )));
        }
        let first = self.block(&parameters)?;
        let mut next = first;
        if let Some(target) = target {
            let target = self.coerce(target, Some(parameters[0]))?;
            self.emit(Instruction::Move { dst: first, src: target.reg });
            next += 1;
        }
        let is_extern = matches!(callee, Callee::Extern { .. });
        let mut outputs = Vec::new();
        all(nodes.iter().zip(written).map(|(node, &ty)| {
            let slot = Val { reg: next, ty };
            next += self.size(ty);
            let is_place = matches!(node.kind, Kind::Symbol(_) | Kind::Dot(..))
                || matches!(node.form(), Some(("vref", _)));
            let is_strong = matches!(self.unit.types().get(ty), Type::Strong(_) | Type::StrongVector(..));
            let value = if is_extern && is_strong && is_place {
                let place = self.place(node)?;
                outputs.extend((place.is_assignable() && place.ty == ty).then_some((place, slot)));
                let value = self.load(place)?;
                self.coerce(value, Some(ty))?
            } else if is_extern && matches!(node.kind, Kind::Text(_)) {
                self.borrowed(node, Some(ty))?
            } else {
                return self.compile_into(node, slot);
            };
            self.transfer(slot, value);
            Ok(())
        }))?;
        Ok((first, outputs))
    }

    pub(super) fn call(&mut self, callee: Callee, head: &Node, arguments: &[Node]) -> Compiled<Val> {
        let (args, outputs) = self.pass(callee, head, arguments)?;
        let result = self.invoke(callee, args)?;
        for (place, value) in outputs {
            self.store(place, value)?;
        }
        Ok(result)
    }

    /// Calls with arguments that are already in their block.
    pub(super) fn invoke(&mut self, callee: Callee, args: Register) -> Compiled<Val> {
        use Instruction::*;
        let result = self.shape(callee).0;
        match callee {
            Callee::Function { id, .. } => self.compute(result, |dst| Call { dst, args, function: id }),
            Callee::Extern { id, .. } => self.compute(result, |dst| CallExtern { dst, args, function: id }),
            Callee::Object(object) => {
                self.compute(result, |dst| CallObject { dst, args, callee: object.reg })
            }
            Callee::Searched { string, signature: ty, .. } => {
                let found = self.search_method(args, string, ty)?;
                self.compute(result, |dst| CallMethod { dst, args, found, string, ty })
            }
        }
    }

    fn search_method(&mut self, object: Register, string: u16, ty: TypeId) -> Compiled<Register> {
        Ok(self
            .compute(TypeId::STRONG_METHOD, |dst| Instruction::SearchMethod { dst, object, string, ty })?
            .reg)
    }

    /// A task started on a method has its target as `myself`. Any other inherits its parent's.
    pub(super) fn spawn(&mut self, head: &Node, arguments: &[Node]) -> Compiled<Val> {
        use Instruction::*;
        let callee = self.find_callee(head)?.ok_or_else(|| self.unknown_function(head, arguments))?;
        let (args, _) = self.pass(callee, head, arguments)?;
        let (object, is_method) = match callee {
            Callee::Function { id, signature, target } => {
                (self.compute(signature, |dst| FunctionObject { dst, function: id })?, target.is_some())
            }
            Callee::Object(object) => (object, false),
            Callee::Searched { string, signature: ty, .. } => {
                let found = self.search_method(args, string, ty)?;
                return self.compute(TypeId::TASK, |dst| SpawnMethod { dst, args, found, string, ty });
            }
            Callee::Extern { .. } => {
                return Err(self
                    .unit
                    .error(head.span, "a task cannot start in a C function; wrap it in a defun"));
            }
        };
        let base = if is_method { args } else { self.compute(TypeId::ANY, |dst| Myself { dst })?.reg };
        self.compute(TypeId::TASK, |dst| Spawn { dst, args, callee: object.reg, base })
    }
}
