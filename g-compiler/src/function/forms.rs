//! Decides what a form is, and passes it to the code that compiles its kind.

use m_machine::code::{Instruction, TypeId};

use super::{Builder, Val, Want};
use crate::declarations::definition;
use crate::reader::{Kind, Node};
use crate::unit::Compiled;

/// The paper's special forms. A program may define any other name for itself.
const RESERVED: [&str; 23] = [
    "progn", "let", "with", "if", "when", "unless", "cond", "loop", "do", "dotimes", "lreturn", "freturn",
    "catch", "throw", "setq", "the", "vref", "vlength", "new", "vnew", "eq", "declare", "task",
];

/// The other forms that are not operators on numbers, with how each is written.
const USAGES: [(&str, &str); 41] = [
    ("let", "(let ((type name [value])...) form...)"),
    ("let*", "(let* ((type name [value])...) form...)"),
    ("with", "(with structure form...)"),
    ("if", "(if test then [else])"),
    ("when", "(when test form...)"),
    ("unless", "(unless test form...)"),
    ("case", "(case key (constant form...)...)"),
    ("do", "(do ((type name [value [step]])...) form...)"),
    ("dotimes", "(dotimes (name count) form...)"),
    ("while", "(while test form...)"),
    ("periodically", "(periodically seconds form...)"),
    ("lreturn", "(lreturn [value])"),
    ("return", "(return [value])"),
    ("freturn", "(freturn [value])"),
    ("catch", "(catch tag form...)"),
    ("throw", "(throw tag [value])"),
    ("setq", "(setq place value)"),
    ("setf", "(setf place value)"),
    ("incf", "(incf place [amount])"),
    ("decf", "(decf place [amount])"),
    ("the", "(the type value)"),
    ("typep", "(typep value type)"),
    ("vref", "(vref vector index)"),
    ("aref", "(aref vector index)"),
    ("vlength", "(vlength vector)"),
    ("new", "(new [structure])"),
    ("vnew", "(vnew [element-type] length)"),
    ("function", "(function name)"),
    ("funcall", "(funcall function argument...)"),
    ("task", "(task function argument...) or (task (target . method) argument...)"),
    ("myself", "(myself)"),
    ("mytask", "(mytask)"),
    ("exit", "(exit)"),
    ("now", "(now)"),
    ("sleep", "(sleep seconds)"),
    ("emit", "(emit topic value)"),
    ("error", "(error [message])"),
    ("type-of", "(type-of object)"),
    ("type<=", "(type<= type-object type-object)"),
    ("methods-of", "(methods-of type-object)"),
    ("declare", "(declare ...) before the last form of a body"),
];

pub(crate) fn is_reserved(name: &str) -> bool {
    RESERVED.contains(&name)
}

pub(super) fn form_names() -> impl Iterator<Item = &'static str> {
    USAGES.iter().map(|&(name, _)| name).chain(RESERVED)
}

fn assigns(node: &Node) -> bool {
    node.any(&|it| matches!(it.form(), Some(("setq" | "setf" | "incf" | "decf", _))))
}

impl Builder<'_, '_> {
    /// Compiles a form, leaving the coercion of its value to the caller.
    pub(super) fn evaluate(&mut self, node: &Node, want: Want) -> Compiled<Val> {
        let items = match &node.kind {
            Kind::List(items) => items,
            Kind::Symbol(_) | Kind::Dot(..) => {
                self.copy_reads |= assigns(node);
                return self.read(node);
            }
            _ => return self.literal(node, want),
        };
        let Some((head, arguments)) = items.split_first() else { return self.constant(TypeId::NIL, 0) };
        let name = head.symbol().unwrap_or("");
        let callee = if is_reserved(name) { None } else { self.find_callee(head)? };
        if callee.is_none()
            && let Some(value) = self.control_form(name, arguments, want)
        {
            return value;
        }
        self.copy_reads |= arguments.iter().any(assigns);
        if let Some(callee) = callee {
            return self.call(callee, head, arguments);
        }
        if let Some(value) =
            self.data_form(node, name, arguments, want).or_else(|| self.operator(name, arguments))
        {
            return value;
        }
        Err(match USAGES.iter().find(|(known, _)| *known == name) {
            Some((_, usage)) => self.misshapen(usage),
            None if definition(node).is_some() => {
                self.error("a definition belongs at top level; is a parenthesis missing?")
            }
            None => self.unknown_function(head, arguments),
        })
    }

    fn control_form(&mut self, name: &str, arguments: &[Node], want: Want) -> Option<Compiled<Val>> {
        Some(match (name, arguments) {
            ("progn", body) => self.sequence(body, want),
            ("let" | "let*", [bindings, body @ ..]) => {
                self.bind(bindings.list()?, name == "let*", false);
                self.sequence(body, want)
            }
            ("with", [target, body @ ..]) => self.with(target, body, want),
            ("if", [test, rest @ ..]) if matches!(rest.len(), 1 | 2) => {
                self.branches(&[(Some((test, true)), &rest[..1]), (None, &rest[1..])][..rest.len()], want)
            }
            ("when" | "unless", [test, body @ ..]) => {
                self.branches(&[(Some((test, name == "when")), body)], want)
            }
            ("cond", clauses) => self.cond(clauses, want),
            ("case", [key, clauses @ ..]) => self.case(key, clauses, want),
            ("and" | "or", operands) => self.short_circuit(operands, name == "or", want),
            ("loop", body) => self.repeat(None, body, &[], want),
            ("while", [test, body @ ..]) => self.repeat(Some(test), body, &[], want),
            ("do", [bindings, body @ ..]) => {
                let steps = self.bind(bindings.list()?, false, true);
                self.repeat(None, body, &steps, want)
            }
            ("dotimes", [head, body @ ..]) => match head.list()? {
                [name, count] => self.dotimes(name, count, body, want),
                [ty, name, count] if ty.symbol() == Some("int") => self.dotimes(name, count, body, want),
                _ => return None,
            },
            ("periodically", [period, body @ ..]) => self.periodically(period, body, want),
            ("lreturn" | "return", [] | [_]) => self.leave_loop(arguments.first()),
            ("freturn", [] | [_]) => self.leave_function(arguments.first()),
            ("catch", [tag, body @ ..]) => self.catch(tag, body, want),
            _ => return None,
        })
    }

    fn data_form(
        &mut self,
        node: &Node,
        name: &str,
        arguments: &[Node],
        want: Want,
    ) -> Option<Compiled<Val>> {
        use Instruction::*;
        Some(match (name, arguments) {
            ("setq" | "setf", [_, _, ..]) if arguments.len().is_multiple_of(2) => {
                self.assign(arguments, want)
            }
            ("incf" | "decf", [place, amount @ ..]) if amount.len() <= 1 => {
                self.increment(place, amount.first(), name == "decf")
            }
            ("vref" | "aref", [_, _]) => self.read(node),
            ("vlength" | "length", [vector]) => self.length(vector),
            ("the", [ty, value]) => self.the(ty, value),
            ("typep", [value, ty]) => self.typep(value, ty),
            ("new", [] | [_]) => self.new_structure(arguments.first(), want),
            ("vnew", [element @ .., length]) if element.len() <= 1 => {
                self.new_vector(element.first(), length, want)
            }
            ("throw", [tag, value @ ..]) if value.len() <= 1 => self.throw(tag, value.first()),
            ("function", [name]) => self.function_value(name.symbol()?),
            ("funcall", [callee, arguments @ ..]) => {
                self.function_object(callee).and_then(|object| self.call(object, callee, arguments))
            }
            ("task", [callee, arguments @ ..]) => self.spawn(callee, arguments),
            ("myself", []) => self.compute(TypeId::ANY, |dst| Myself { dst }),
            ("mytask", []) => self.compute(TypeId::TASK, |dst| MyTask { dst }),
            ("exit", []) => self.diverge(Exit),
            ("now", []) => self.compute(TypeId::FLOAT, |dst| Now { dst }),
            ("sleep", [seconds]) => self.compile_as(seconds, TypeId::FLOAT).map(|seconds| {
                self.emit(Sleep { seconds: seconds.reg });
                Val::VOID
            }),
            ("emit", [topic, value]) => self.publish(topic, value),
            ("error", []) => {
                self.constant(TypeId::NAME, 0).and_then(|nil| self.diverge(Fail { message: nil.reg }))
            }
            ("error", [message]) => self
                .borrowed(message, Some(TypeId::NAME))
                .and_then(|text| self.diverge(Fail { message: text.reg })),
            ("type-of", [object]) => self
                .compile_as(object, TypeId::ANY)
                .and_then(|object| self.compute(TypeId::ANY, |dst| TypeOf { dst, object: object.reg })),
            ("methods-of", [ty]) => self
                .compile_as(ty, TypeId::ANY)
                .and_then(|ty| self.compute(TypeId::METHODS, |dst| MethodsOf { dst, src: ty.reg })),
            ("type<=", [a, b]) => {
                let (a, b) = (self.compile_as(a, TypeId::ANY), self.compile_as(b, TypeId::ANY));
                a.and_then(|a| {
                    b.and_then(|b| self.compute(TypeId::BOOL, |dst| Included { dst, a: a.reg, b: b.reg }))
                })
            }
            _ => return None,
        })
    }

    fn publish(&mut self, topic: &Node, node: &Node) -> Compiled<Val> {
        let (topic, value) = (self.borrowed(topic, Some(TypeId::NAME)), self.borrowed(node, None));
        let (topic, value) = (topic?, value?);
        if value.ty == TypeId::VOID {
            return Err(self.mismatch(node.span, "a value to emit", value.ty));
        }
        self.emit(Instruction::Emit { topic: topic.reg, src: value.reg, ty: value.ty });
        Ok(Val::VOID)
    }

    /// Makes reads of variables safe from assignments in these forms.
    pub(super) fn guard_reads(&mut self, forms: &[Node]) {
        self.copy_reads |= forms.iter().any(assigns);
    }
}
