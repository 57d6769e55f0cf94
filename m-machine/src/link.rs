//! Joins a verified module to a program, by name. It changes nothing: it gives a new program or a refusal.

use std::sync::Arc;

use crate::code::*;
use crate::program::{BoundExtern, Method, Program, Routine};
use crate::{ExternFunction, Signature};

pub(crate) type Resolver<'a> = &'a dyn Fn(&str, &Signature) -> Result<ExternFunction, String>;

const START_AFRESH: &str = "use another name, or unload the G program first";

pub(crate) struct Linked {
    pub program: Arc<Program>,
    /// What must run before the program is published, with the type that each defines.
    pub initializers: Vec<(Option<TypeId>, Arc<Routine>)>,
    pub main: Option<Arc<Routine>>,
    /// Functions that lost their name to one of another type. No running task may need them.
    pub displaced: Vec<FunctionId>,
    /// The program's id for each of the module's types.
    pub types: Vec<TypeId>,
}

pub(crate) fn link(old: &Program, module: Module, resolve: Resolver) -> Result<Linked, String> {
    let mut program = old.clone();
    program.version += 1;
    let mut linker = Linker { program, ..Linker::default() };
    linker.link_types(&module.types)?;
    for alias in module.aliases {
        linker.program.aliases.insert(alias.name, linker.types[alias.ty.index()]);
    }
    module.globals.into_iter().try_for_each(|global| linker.link_global(global))?;
    module.externs.into_iter().try_for_each(|declared| linker.link_extern(declared, resolve))?;
    linker.link_functions(module.functions)?;
    linker.check_displaced()?;

    let mut initializers = Vec::new();
    for initializer in module.initializers {
        let global = initializer.global.map(|global| GlobalId(linker.globals[usize::from(global.0)]));
        if global.is_some_and(|global| usize::from(global.0) < old.globals.len()) {
            continue;
        }
        let defines = initializer.defines.map(|ty| linker.types[ty.index()]);
        let function = linker.relocate(initializer.function);
        initializers.push((defines, Routine::new(&linker.program.types, None, function.clone())));
        let kept = &mut linker.program.initializers;
        let initializer = Arc::new(Initializer { global, defines, function });
        match kept.iter().position(|earlier| (earlier.global, earlier.defines) == (global, defines)) {
            Some(index) => kept[index] = initializer,
            None => kept.push(initializer),
        }
    }
    let main = module.main.map(|main| Routine::new(&linker.program.types, None, linker.relocate(main)));
    let Linker { program, displaced, types, .. } = linker;
    Ok(Linked { program: Arc::new(program), initializers, main, displaced, types })
}

/// The vectors map the module's indices to the program's.
#[derive(Default)]
struct Linker {
    program: Program,
    types: Vec<TypeId>,
    globals: Vec<u16>,
    externs: Vec<u16>,
    functions: Vec<u16>,
    displaced: Vec<FunctionId>,
}

fn next_index(length: usize, what: &str) -> Result<u16, String> {
    let index = u16::try_from(length).ok().filter(|&index| index < u16::MAX);
    index.ok_or_else(|| format!("the machine holds too many {what}; unload the G program first"))
}

impl Linker {
    fn link_types(&mut self, from: &Types) -> Result<(), String> {
        let types = &mut self.program.types;
        for id in from.ids() {
            let mut ty = from.get(id).clone();
            ty.parts_mut().into_iter().for_each(|part| *part = self.types[part.index()]);
            self.types.push(match ty.name().and_then(|name| types.named(name)) {
                Some(loaded) => loaded,
                None => types.add(ty).map_err(|error| error.to_string())?,
            });
        }
        for id in from.ids().filter(|&id| from.get(id).name().is_some()) {
            let (mut ty, linked) = (from.get(id).clone(), self.types[id.index()]);
            if let Type::Structure(structure) = &mut ty {
                structure.members.iter_mut().for_each(|member| member.ty = self.types[member.ty.index()]);
                types.set_members(linked, structure.members.clone());
            }
            if *types.get(linked) != ty {
                return Err(format!(
                    "the type {} differs from the loaded one; {START_AFRESH}",
                    from.show(id)
                ));
            }
        }
        types.lay_out().map_err(|(_, error)| error.to_string())
    }

    fn link_global(&mut self, global: Global) -> Result<(), String> {
        let program = &mut self.program;
        let (name, ty) = (global.name, self.types[global.ty.index()]);
        let index = match program.global_names.get(&name) {
            Some(id) if program.globals[usize::from(id.0)].ty == ty => id.0,
            Some(id) => {
                let loaded = program.types.show(program.globals[usize::from(id.0)].ty);
                let new = program.types.show(ty);
                return Err(format!(
                    "the variable {name} is loaded as {loaded} and cannot become {new}; {START_AFRESH}"
                ));
            }
            None if global.imported => return Err(format!("the variable {name} is not loaded")),
            None => {
                let index = next_index(program.globals.len(), "variables")?;
                if !name.is_empty() {
                    program.global_names.insert(name.clone(), GlobalId(index));
                }
                program.globals.push(Global { name, ty, imported: false });
                index
            }
        };
        self.globals.push(index);
        Ok(())
    }

    fn link_extern(&mut self, mut declared: Extern, resolve: Resolver) -> Result<(), String> {
        let program = &mut self.program;
        declared.signature = self.types[declared.signature.index()];
        let call = resolve(&declared.symbol, &Signature::of(&program.types, declared.signature))
            .map_err(|reason| format!("defextern {}: {reason}", declared.symbol))?;
        let loaded = program.externs.iter().position(|bound| bound.declared == declared);
        let index = next_index(loaded.unwrap_or(program.externs.len()), "C functions")?;
        if !declared.name.is_empty() {
            self.displaced.extend(program.function_names.remove(&declared.name));
            program.extern_names.insert(declared.name.clone(), ExternId(index));
        }
        put(&mut program.externs, index, BoundExtern { declared, call });
        self.externs.push(index);
        Ok(())
    }

    fn link_functions(&mut self, functions: Vec<Function>) -> Result<(), String> {
        let mut signatures: Vec<_> = self.program.functions.iter().map(|routine| routine.signature).collect();
        for function in &functions {
            let slot = self.find_slot(function, &mut signatures)?;
            self.functions.push(slot.0);
        }
        for (index, function) in functions.into_iter().enumerate().filter(|(_, it)| it.body.is_some()) {
            let slot = self.functions[index];
            let routine = Routine::new(&self.program.types, Some(FunctionId(slot)), self.relocate(function));
            put(&mut self.program.functions, slot, routine);
        }
        Ok(())
    }

    /// `signatures` holds the type of every slot, also of those that this load has yet to fill.
    fn find_slot(&mut self, function: &Function, signatures: &mut Vec<TypeId>) -> Result<FunctionId, String> {
        let program = &mut self.program;
        let name = &function.name;
        let signature = self.types[function.signature.index()];
        let owner = function.owner.map(|owner| self.types[owner.index()]);
        let loaded = match owner {
            Some(owner) => program.method(owner, name.as_bytes()).map(|method| method.function),
            None => program.function_names.get(name).copied(),
        };
        if let Some(slot) = loaded.filter(|slot| signatures[usize::from(slot.0)] == signature) {
            return Ok(slot);
        }
        if function.body.is_none() {
            return Err(format!("the function {name} is not loaded as {}", program.types.show(signature)));
        }
        self.displaced.extend(loaded);
        let slot = FunctionId(next_index(signatures.len(), "functions")?);
        signatures.push(signature);
        match (owner, program.types.signature(signature)) {
            _ if name.is_empty() => {}
            (Some(owner), Some((result, arguments))) => {
                let seen_by_callers = Type::Function(result, arguments[1..].to_vec());
                let ty = program.types.add(seen_by_callers).map_err(|error| error.to_string())?;
                program.types.lay_out().map_err(|(_, error)| error.to_string())?;
                let methods = program.methods.entry(owner).or_default();
                methods.retain(|method| method.name != *name);
                methods.push(Method { name: name.clone(), function: slot, ty });
            }
            _ => {
                program.extern_names.remove(name);
                program.function_names.insert(name.clone(), slot);
            }
        }
        Ok(slot)
    }

    /// A function may change its type only together with all its callers.
    fn check_displaced(&self) -> Result<(), String> {
        let program = &self.program;
        for &slot in &self.displaced {
            let mut callers = program.named_functions().map(|(_, _, id)| program.routine(id));
            if let Some(caller) = callers.find(|caller| caller.refers_to(Table::Functions, slot.0)) {
                let old = program.routine(slot);
                return Err(format!(
                    "{} is loaded as {}, and {} still calls it so; keep that type, or load both together",
                    old.label,
                    program.types.show(old.signature),
                    caller.label
                ));
            }
        }
        Ok(())
    }

    fn relocate(&self, mut function: Function) -> Function {
        let retype = |ty: &mut TypeId| *ty = self.types[ty.index()];
        retype(&mut function.signature);
        function.owner.iter_mut().for_each(retype);
        let Some(body) = &mut function.body else { return function };
        body.registers.iter_mut().for_each(retype);
        body.catches.iter_mut().for_each(|catch| retype(&mut catch.ty));
        body.loops.iter_mut().flat_map(|site| &mut site.variables).for_each(|it| retype(&mut it.ty));
        for instruction in &mut body.code {
            instruction.visit_indices(|table, index| {
                let old = usize::from(*index);
                *index = match table {
                    Table::Types => self.types[old].0,
                    Table::Functions => self.functions[old],
                    Table::Globals => self.globals[old],
                    Table::Externs => self.externs[old],
                };
            });
        }
        function
    }
}

/// Replaces the entry at `index`, or adds it at the end.
fn put<T>(table: &mut Vec<T>, index: u16, entry: T) {
    match table.get_mut(usize::from(index)) {
        Some(old) => *old = entry,
        None => table.push(entry),
    }
}
