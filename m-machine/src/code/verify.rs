//! The verifier. What it accepts, the interpreter can run without further checks on registers or tables.
//!
//! A register has one type for the whole function and starts as zero, which is a value of every type.
//! So each instruction is checked alone, and no flow analysis is needed.

use std::cell::Cell;
use std::collections::HashSet;

use super::*;

/// How many words the verifier will compare for one module.
const WORK_LIMIT: usize = 1 << 24;
const MAX_TABLE: usize = u16::MAX as usize;
const MAX_HANDLERS: usize = 1024;

type Check<T = ()> = Result<T, &'static str>;

fn require(condition: bool, reason: &'static str) -> Check {
    if condition { Ok(()) } else { Err(reason) }
}

pub(super) fn verify(module: &Module) -> Result<(), InvalidCode> {
    check_tables(module).map_err(format::malformed)?;
    let work = Cell::new(0);
    for function in module.functions.iter().chain(entry_points(module)) {
        let Some(body) = &function.body else { continue };
        let (result, arguments) = module.types.signature(function.signature).unwrap_or((TypeId::VOID, &[]));
        let verifier = Verifier { module, types: &module.types, body, result, work: &work };
        let name = || function.label(&module.types);
        verifier.frame(arguments).map_err(|reason| InvalidCode(format!("in {}: {reason}", name())))?;
        for (pc, &instruction) in body.code.iter().enumerate() {
            verifier.instruction(instruction).map_err(|reason| {
                InvalidCode(format!("in {}, instruction {pc} ({instruction:?}): {reason}", name()))
            })?;
        }
    }
    Ok(())
}

fn entry_points(module: &Module) -> impl Iterator<Item = &Function> {
    module.initializers.iter().map(|initializer| &initializer.function).chain(&module.main)
}

fn check_tables(module: &Module) -> Check {
    let types = &module.types;
    let known = |ty: TypeId| require(ty.index() < types.count(), "a type does not exist");
    let signature =
        |ty| known(ty).and_then(|()| types.signature(ty).ok_or("a signature is no function type"));
    let sizes =
        [module.globals.len(), module.externs.len(), module.functions.len(), module.initializers.len()];
    require(sizes.iter().all(|&size| size <= MAX_TABLE), "a table is too long")?;
    let mut names = HashSet::new();
    let mut unique = |table: Table, owner: Option<TypeId>, name: &str| {
        require(
            name.is_empty() || names.insert((table as u8, owner, name.to_owned())),
            "a name is defined twice",
        )
    };
    module.aliases.iter().try_for_each(|alias| known(alias.ty))?;
    for global in &module.globals {
        known(global.ty)?;
        unique(Table::Globals, None, &global.name)?;
    }
    for function in &module.externs {
        signature(function.signature)?;
        unique(Table::Functions, None, &function.name)?;
    }
    for function in &module.functions {
        let (_, arguments) = signature(function.signature)?;
        if let Some(owner) = function.owner {
            require(arguments.first() == Some(&owner), "a method does not take its target")?;
            require(types.get(owner).name().is_some(), "a method belongs to a type without a name")?;
        }
        unique(Table::Functions, function.owner, &function.name)?;
    }
    for function in entry_points(module) {
        let plain = signature(function.signature)?.1.is_empty() && function.owner.is_none();
        require(plain && function.body.is_some(), "an entry point takes arguments or lacks a body")?;
    }
    for initializer in &module.initializers {
        initializer.defines.map_or(Ok(()), known)?;
        let exists = initializer.global.is_none_or(|global| usize::from(global.0) < module.globals.len());
        require(exists, "an initializer's variable does not exist")?;
    }
    Ok(())
}

struct Verifier<'a> {
    module: &'a Module,
    types: &'a Types,
    body: &'a Body,
    result: TypeId,
    work: &'a Cell<usize>,
}

impl Verifier<'_> {
    fn frame(&self, arguments: &[TypeId]) -> Check {
        use Instruction::*;
        let body = self.body;
        require(body.registers.len() <= MAX_TABLE, "the frame is too large")?;
        for &ty in &body.registers {
            require(self.words(ty)? == [ty], "a register's type is not one word")?;
        }
        let mut next = 0;
        for &argument in arguments {
            let words = self.words(argument)?;
            self.fits(self.range(next, words.len())?, words)?;
            next += words.len() as u16;
        }
        require(body.lines.len() == body.code.len(), "the line table does not match the code")?;
        let ends = matches!(body.code.last(), Some(Return { .. } | Jump { .. } | Fail { .. } | Exit));
        require(ends, "the code can run past its end")?;
        require(body.catches.len().max(body.loops.len()) <= MAX_HANDLERS, "too many catches or loops")?;
        for catch in &body.catches {
            self.target(catch.end)?;
            self.register(catch.tag)?;
            self.writes(catch.result, catch.ty)?;
        }
        for (index, site) in body.loops.iter().enumerate() {
            let begins = body.code.get(site.start as usize) == Some(&BeginCycle { site: index as u16 });
            require(begins, "a periodic loop does not start with its BeginCycle")?;
            require(site.variables.len() <= MAX_HANDLERS, "a periodic loop has too many variables")?;
            self.integers(&[site.clock])?;
            for variable in &site.variables {
                self.reads(variable.register, variable.ty)?;
                self.writes(variable.register, variable.ty)?;
                let is_number = variable.ty.is_integer() || variable.ty == TypeId::FLOAT;
                require(is_number || variable.initial.unwrap_or(0) == 0, "a reference is forged")?;
            }
        }
        Ok(())
    }

    fn instruction(&self, mut instruction: Instruction) -> Check {
        use Instruction::*;
        let module = self.module;
        let mut in_range = true;
        instruction.visit_indices(|table, index| {
            in_range &= usize::from(*index)
                < match table {
                    Table::Types => self.types.count(),
                    Table::Functions => module.functions.len(),
                    Table::Globals => module.globals.len(),
                    Table::Externs => module.externs.len(),
                };
        });
        require(in_range, "an index is outside its table")?;
        let function_type = |id: FunctionId| module.functions[usize::from(id.0)].signature;
        let global_words = |id: GlobalId| self.types.words(module.globals[usize::from(id.0)].ty);
        match instruction {
            Constant { dst, bits } => {
                require(!self.register(dst)?.is_reference_word() || bits == 0, "a reference is forged")
            }
            Move { dst, src } => self.writes(dst, self.register(src)?),
            Copy { dst, src, count } => self.fits(self.range(dst, count)?, self.range(src, count)?),
            Clear { dst, count } => self.range(dst, count).map(drop),
            Name { dst, string } | Text { dst, string } => {
                self.string(string).and(self.writes(dst, TypeId::NAME))
            }
            FunctionObject { dst, function } => self.writes(dst, function_type(function)),
            TypeObject { dst, .. } | Myself { dst } => self.writes(dst, TypeId::ANY),

            AddInt { dst, a, b }
            | SubtractInt { dst, a, b }
            | LessInt { dst, a, b }
            | LessOrEqualInt { dst, a, b }
            | Int { dst, a, b, .. } => self.integers(&[dst, a, b]),
            Equal { dst, a, b } => {
                self.integers(&[dst]).and(self.integers(&[a, b]).or(self.references(&[a, b])))
            }
            AddFloat { dst, a, b }
            | SubtractFloat { dst, a, b }
            | MultiplyFloat { dst, a, b }
            | Float { dst, a, b, .. } => self.floats(&[dst, a, b]),
            LessFloat { dst, a, b } | LessOrEqualFloat { dst, a, b } | EqualFloat { dst, a, b } => {
                self.integers(&[dst]).and(self.floats(&[a, b]))
            }
            Unary { op, dst, src } => {
                let number = |float, at| if float { self.floats(&[at]) } else { self.integers(&[at]) };
                number(op.gives_float(), dst).and(number(op.takes_float(), src))
            }

            GetGlobal { dst, global, offset, count } => {
                self.fits(self.range(dst, count)?, part(global_words(global), offset, count)?)
            }
            SetGlobal { src, global, offset, count } => {
                self.fits(part(global_words(global), offset, count)?, self.range(src, count)?)
            }
            GetMember { dst, object, offset, count } => {
                self.fits(self.range(dst, count)?, part(self.members(object)?, offset, count)?)
            }
            SetMember { src, object, offset, count } => {
                self.fits(part(self.members(object)?, offset, count)?, self.range(src, count)?)
            }
            GetElement { dst, vector, index } => {
                self.integers(&[index]).and(self.fits(self.range(dst, 1u16)?, self.element(vector)?))
            }
            SetElement { src, vector, index } => {
                self.integers(&[index]).and(self.fits(self.element(vector)?, self.range(src, 1u16)?))
            }
            Length { dst, vector } => self.element(vector).and(self.integers(&[dst])),
            ElementOffset { dst, vector, index } => self.element(vector).and(self.integers(&[dst, index])),
            StrongOffset { dst, index, .. } => self.integers(&[dst, index]),
            GetLocalAt { dst: value, at, count }
            | SetLocalAt { src: value, at, count }
            | GetGlobalAt { dst: value, at, count, .. }
            | SetGlobalAt { src: value, at, count, .. } => self.range(value, count).and(self.integers(&[at])),
            GetAt { dst: value, object, at, count } | SetAt { src: value, object, at, count } => {
                self.range(value, count).and(self.integers(&[at])).and(self.references(&[object]))
            }
            New { dst, ty } => require(self.types.get(ty).name().is_some(), "the type is no structure")
                .and(self.writes(dst, ty)),
            NewVector { dst, ty, length } => {
                require(matches!(self.types.get(ty), Type::Vector(_)), "the type is no weak vector")?;
                self.integers(&[length]).and(self.writes(dst, ty))
            }

            Cast { dst, src } => self.references(&[dst, src]),
            RequireDomain { test, object, .. } => self.integers(&[test]).and(self.references(&[object])),
            TypeOf { dst, object } => self.references(&[object]).and(self.writes(dst, TypeId::ANY)),
            Included { dst, a, b } => self.integers(&[dst]).and(self.references(&[a, b])),
            MethodsOf { dst, src } => self.references(&[src]).and(self.writes(dst, TypeId::METHODS)),
            DefineType { src, ty } => {
                require(self.types.is_user_defined(ty), "the type is built in").and(self.references(&[src]))
            }
            SearchMember { dst, object, string, .. } => self
                .string(string)
                .and(self.references(&[object]))
                .and(self.writes(dst, TypeId::STRONG_MEMBER)),
            SearchMethod { dst, object, string, .. } => self
                .string(string)
                .and(self.references(&[object]))
                .and(self.writes(dst, TypeId::STRONG_METHOD)),
            CheckMember { dst, object, found, string, .. } => {
                self.string(string).and(self.integers(&[dst])).and(self.references(&[object]))?;
                self.reads(found, TypeId::STRONG_MEMBER)
            }
            CallMethod { dst, args, found, string, ty } => {
                self.writes(dst, self.method(args, found, string, ty)?)
            }

            Jump { target } => self.target(target),
            JumpIf { test, target } | JumpUnless { test, target } => {
                self.register(test).and(self.target(target))
            }
            Call { dst, args, function } => self.writes(dst, self.call(args, function_type(function))?),
            CallObject { dst, args, callee } => self.writes(dst, self.call(args, self.register(callee)?)?),
            CallExtern { dst, args, function } => {
                let signature = module.externs[usize::from(function.0)].signature;
                // C writes back into the arguments, so their registers must be of exactly these types.
                self.each_argument(args, signature, |register, ty| self.writes(register, ty))?;
                self.writes(dst, self.call(args, signature)?)
            }
            Return { src } => self.reads(src, self.result),
            Throw { tag, src, ty } => self.register(tag).and(self.reads(src, ty)),
            Fail { message } => self.reads(message, TypeId::NAME),

            Spawn { dst, args, callee, base } => {
                self.call(args, self.register(callee)?)?;
                self.references(&[base]).and(self.writes(dst, TypeId::TASK))
            }
            SpawnMethod { dst, args, found, string, ty } => {
                self.method(args, found, string, ty).and(self.writes(dst, TypeId::TASK))
            }
            MyTask { dst } => self.writes(dst, TypeId::TASK),
            Exit | GuardFailed => Ok(()),
            EnterGuard { object } => {
                let exclusive = self.types.structure(self.register(object)?).is_some_and(|it| it.exclusive);
                require(exclusive, "the structure is not exclusive")
            }
            Now { dst: seconds } | Sleep { seconds } => self.floats(&[seconds]),
            BeginCycle { site } => self.site(site),
            Period { site, seconds } | EndCycle { site, seconds } => {
                self.site(site).and(self.floats(&[seconds]))
            }
            Emit { topic, src, ty } => self.reads(topic, TypeId::NAME).and(self.reads(src, ty)),
        }
    }

    fn words(&self, ty: TypeId) -> Check<&[TypeId]> {
        require(ty.index() < self.types.count(), "a type does not exist").map(|()| self.types.words(ty))
    }

    fn register(&self, register: Register) -> Check<TypeId> {
        Ok(self.range(register, 1u16)?[0])
    }

    fn range(&self, first: Register, count: impl Into<usize>) -> Check<&[TypeId]> {
        let first = usize::from(first);
        self.body.registers.get(first..first + count.into()).ok_or("a register is outside the frame")
    }

    fn fits(&self, to: &[TypeId], from: &[TypeId]) -> Check {
        let cost = if to == from { to.len() / 8 } else { to.len() * 8 };
        self.work.set(self.work.get() + cost);
        require(self.work.get() <= WORK_LIMIT, "the module copies too many large values")?;
        require(to == from || self.types.includes_each(to, from), "the types of the operands do not fit")
    }

    fn reads(&self, first: Register, ty: TypeId) -> Check {
        let words = self.words(ty)?;
        self.fits(words, self.range(first, words.len())?)
    }

    fn writes(&self, first: Register, ty: TypeId) -> Check {
        let words = self.words(ty)?;
        self.fits(self.range(first, words.len())?, words)
    }

    fn all(&self, registers: &[Register], test: fn(TypeId) -> bool, reason: &'static str) -> Check {
        registers.iter().try_for_each(|&register| require(test(self.register(register)?), reason))
    }

    fn integers(&self, registers: &[Register]) -> Check {
        self.all(registers, TypeId::is_integer, "an operand is not an integer")
    }

    fn floats(&self, registers: &[Register]) -> Check {
        self.all(registers, |ty| ty == TypeId::FLOAT, "an operand is not a float")
    }

    fn references(&self, registers: &[Register]) -> Check {
        self.all(registers, TypeId::is_reference_word, "an operand is not a reference")
    }

    fn members(&self, object: Register) -> Check<&[TypeId]> {
        let ty = self.register(object)?;
        self.types.structure(ty).map(|_| self.types.contents(ty)).ok_or("an operand is not a structure")
    }

    fn element(&self, vector: Register) -> Check<&[TypeId]> {
        let ty = self.register(vector)?;
        require(matches!(self.types.get(ty), Type::Vector(_)), "an operand is not a weak vector")?;
        Ok(self.types.contents(ty))
    }

    fn target(&self, pc: u32) -> Check {
        require((pc as usize) < self.body.code.len(), "a jump leaves the function")
    }

    fn string(&self, index: u16) -> Check {
        require(usize::from(index) < self.body.strings.len(), "a string does not exist")
    }

    fn site(&self, index: u16) -> Check {
        require(usize::from(index) < self.body.loops.len(), "a periodic loop does not exist")
    }

    /// Applies `check` to each argument's first register and type, and gives the result type.
    fn each_argument(
        &self,
        mut next: Register,
        signature: TypeId,
        check: impl Fn(Register, TypeId) -> Check,
    ) -> Check<TypeId> {
        let (result, arguments) = self.types.signature(signature).ok_or("the callee is not a function")?;
        self.range(next, 0u16)?;
        for &argument in arguments {
            check(next, argument)?;
            next += self.types.words(argument).len() as u16;
        }
        Ok(result)
    }

    fn call(&self, args: Register, signature: TypeId) -> Check<TypeId> {
        self.each_argument(args, signature, |register, ty| self.reads(register, ty))
    }

    fn method(&self, args: Register, found: Register, string: u16, signature: TypeId) -> Check<TypeId> {
        self.string(string).and(self.references(&[args])).and(self.reads(found, TypeId::STRONG_METHOD))?;
        self.call(args + 1, signature)
    }
}

fn part(words: &[TypeId], offset: u16, count: u16) -> Check<&[TypeId]> {
    let offset = usize::from(offset);
    words.get(offset..offset + usize::from(count)).ok_or("an offset is outside its value")
}
