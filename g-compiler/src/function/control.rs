//! Conditionals, exits and `catch`, and the joining of several paths into one value.

use m_machine::code::{Catch, Instruction, TypeId};

use super::emit::Patch;
use super::{Builder, EFFECT, Val, Want};
use crate::reader::{Kind, Node};
use crate::source::Span;
use crate::unit::{Compiled, Stop};

/// A place where paths meet. Without a wanted type, their values are converted once all are known.
pub(super) struct Join {
    result: Option<Val>,
    /// Each path's jump, and its value. One without a value gives zero, as Lisp gives NIL.
    paths: Vec<(Patch, Option<Val>, Span)>,
}

impl Join {
    pub fn want(&self) -> Want {
        self.result.map(|result| result.ty)
    }
}

pub(super) struct OpenCatch {
    tag: Kind,
    want: Want,
    /// The type of the first value that its own body throws to it.
    thrown: Option<TypeId>,
}

/// A test with the truth that selects the branch, or none for the default; and the branch's forms.
type Branch<'n> = (Option<(&'n Node, bool)>, &'n [Node]);

impl Builder<'_, '_> {
    pub(super) fn open_join(&mut self, want: Want) -> Compiled<Join> {
        Ok(Join { result: want.map(|ty| self.temporary(ty)).transpose()?, paths: Vec::new() })
    }

    /// Ends the present path at the join.
    pub(super) fn arrive(&mut self, join: &mut Join, value: Option<Val>, span: Span) {
        match (join.result, value) {
            (Some(result), Some(value)) => self.transfer(result, value),
            (Some(result), None) => self.clear(result),
            (None, _) => {}
        }
        join.paths.push((self.jump(), value, span));
    }

    pub(super) fn close_join(&mut self, join: Join) -> Compiled<Val> {
        if join.paths.is_empty() {
            return Err(Stop);
        }
        let mut types = join.paths.iter().filter_map(|&(_, value, span)| Some((value?.ty, span)));
        let first = types.next();
        if let Some(result) = join.result {
            join.paths.into_iter().for_each(|(patch, ..)| self.land(patch));
            return Ok(if first.is_some() { result } else { Val::VOID });
        }
        let ty = types.try_fold(first.map_or(TypeId::VOID, |(ty, _)| ty), |a, (b, span)| {
            self.common_type(a, b).ok_or_else(|| self.mismatch(span, &self.unit.show(a), b))
        })?;
        let mut typed = self.open_join(Some(ty))?;
        for (patch, value, span) in join.paths {
            self.land(patch);
            let value = value.map(|value| self.coerce(value, Some(ty))).transpose()?;
            self.arrive(&mut typed, value, span);
        }
        self.close_join(typed)
    }

    /// Compiles forms as one path to the join.
    fn branch(&mut self, join: &mut Join, body: &[Node]) {
        let (mark, scopes) = (self.registers.mark(), self.scopes.len());
        match body.last() {
            None => self.arrive(join, None, self.span),
            Some(last) => {
                if let Ok(value) = self.sequence(body, join.want()) {
                    self.arrive(join, Some(value), last.span);
                }
            }
        }
        self.scopes.truncate(scopes);
        self.registers.release(mark);
    }

    pub(super) fn branches(&mut self, branches: &[Branch], want: Want) -> Compiled<Val> {
        let mut join = self.open_join(want)?;
        for &(test, body) in branches {
            let Some((test, truth)) = test else {
                self.branch(&mut join, body);
                return self.close_join(join);
            };
            let mark = self.registers.mark();
            let skip = self.test(test).map(|test| self.jump_if(test, !truth));
            self.registers.release(mark);
            self.branch(&mut join, body);
            skip.into_iter().for_each(|skip| self.land(skip));
        }
        self.arrive(&mut join, None, self.span);
        self.close_join(join)
    }

    /// The paper's grammar puts one more pair of parentheses around the clauses than its program does.
    pub(super) fn cond(&mut self, mut clauses: &[Node], want: Want) -> Compiled<Val> {
        if let [only] = clauses
            && let Some(inner @ [first, ..]) = only.list()
            && let Some([test, ..]) = first.list()
            && match &test.kind {
                Kind::Bool(_) | Kind::List(_) => true,
                Kind::Symbol(name) => self.is_plain_variable(name),
                _ => false,
            }
        {
            clauses = inner;
        }
        let mut branches = Vec::new();
        for clause in clauses {
            let Some([test, body @ ..]) = clause.list() else {
                return Err(self.unit.misshapen(clause, "(test form...)"));
            };
            branches.push(((!self.is_default(test)).then_some((test, true)), body));
        }
        self.branches(&branches, want)
    }

    fn is_default(&self, test: &Node) -> bool {
        let is_word = |name| matches!(name, "t" | "else" | "otherwise") && !self.is_plain_variable(name);
        test.kind == Kind::Bool(true) || test.symbol().is_some_and(is_word)
    }

    pub(super) fn case(&mut self, key: &Node, clauses: &[Node], want: Want) -> Compiled<Val> {
        let mut join = self.open_join(want)?;
        let key = self.compile(key, None)?;
        for clause in clauses {
            let Some([keys, body @ ..]) = clause.list() else {
                return Err(self.unit.misshapen(clause, "(constant form...)"));
            };
            if self.is_default(keys) {
                self.branch(&mut join, body);
                return self.close_join(join);
            }
            let mark = self.registers.mark();
            let mut hits = Vec::new();
            for constant in keys.list().unwrap_or(std::slice::from_ref(keys)) {
                let constant = match constant.symbol() {
                    Some(name) => self.name_object(name),
                    None => self.compile_as(constant, key.ty),
                };
                let same = constant.and_then(|constant| self.equal(key, constant))?;
                hits.push(self.jump_if(same, true));
            }
            self.registers.release(mark);
            let skip = self.jump();
            hits.into_iter().for_each(|hit| self.land(hit));
            self.branch(&mut join, body);
            self.land(skip);
        }
        self.arrive(&mut join, None, self.span);
        self.close_join(join)
    }

    /// `and` stops at the first false operand, and `or` at the first true one.
    pub(super) fn short_circuit(&mut self, operands: &[Node], stop_at: bool, want: Want) -> Compiled<Val> {
        let result = self.temporary(TypeId::BOOL)?;
        let mut exits = Vec::new();
        self.emit(Instruction::Constant { dst: result.reg, bits: stop_at.into() });
        for (index, operand) in operands.iter().enumerate() {
            let mark = self.registers.mark();
            if want == EFFECT && index + 1 == operands.len() {
                self.statement(operand);
            } else if let Ok(test) = self.test(operand) {
                exits.push(self.jump_if(test, stop_at));
            }
            self.registers.release(mark);
        }
        self.emit(Instruction::Constant { dst: result.reg, bits: (!stop_at).into() });
        exits.into_iter().for_each(|exit| self.land(exit));
        Ok(result)
    }

    pub(super) fn diverge(&mut self, instruction: Instruction) -> Compiled<Val> {
        self.emit(instruction);
        Err(Stop)
    }

    pub(super) fn leave_function(&mut self, value: Option<&Node>) -> Compiled<Val> {
        if self.result.is_none() {
            return Err(self.error("freturn is outside any function"));
        }
        let value = self.sequence(value, self.result)?;
        self.diverge(Instruction::Return { src: value.reg })
    }

    fn tag(&mut self, node: &Node) -> Compiled<Val> {
        let tag = self.borrowed(node, None)?;
        if self.unit.types().words(tag.ty) != [tag.ty] || tag.ty == TypeId::FLOAT {
            return Err(self.mismatch(node.span, "a name, an object or an integer as the tag", tag.ty));
        }
        Ok(tag)
    }

    pub(super) fn catch(&mut self, tag_node: &Node, body: &[Node], want: Want) -> Compiled<Val> {
        let value = self.tag(tag_node)?;
        let tag = self.variable("catch", value.ty, None)?;
        self.transfer(tag, value);
        let start = self.label();
        self.catches.push(OpenCatch { tag: tag_node.kind.clone(), want, thrown: None });
        let value = self.sequence(body, want);
        let thrown = self.catches.pop().and_then(|catch| catch.thrown);
        let own = value.ok().map(|value| value.ty).filter(|&ty| ty != TypeId::VOID);
        let common = own.zip(thrown).and_then(|(own, thrown)| self.common_type(own, thrown));
        let result = self.temporary(want.or(common).or(own).or(thrown).unwrap_or(TypeId::VOID))?;
        match value {
            Ok(value) if own.is_some() => {
                let value = self.coerce(value, Some(result.ty))?;
                self.transfer(result, value);
            }
            _ => self.clear(result),
        }
        let end = self.label();
        self.body.catches.push(Catch { start, end, tag: tag.reg, result: result.reg, ty: result.ty });
        Ok(result)
    }

    /// The type of a thrown value is checked here if its `catch` is in sight, and else when it is caught.
    pub(super) fn throw(&mut self, tag_node: &Node, value: Option<&Node>) -> Compiled<Val> {
        let tag = self.tag(tag_node)?;
        let is_constant = matches!(tag_node.kind, Kind::Quoted(_) | Kind::Integer(_));
        let catch = self.catches.iter().rposition(|catch| is_constant && catch.tag == tag_node.kind);
        let value = match value {
            Some(value) => self.compile(value, catch.and_then(|index| self.catches[index].want))?,
            None => Val::VOID,
        };
        if let Some(index) = catch.filter(|_| value.ty != TypeId::VOID) {
            self.catches[index].thrown.get_or_insert(value.ty);
        }
        self.diverge(Instruction::Throw { tag: tag.reg, src: value.reg, ty: value.ty })
    }
}
