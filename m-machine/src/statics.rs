//! Objects that exist once and are never collected: names, function objects and type objects.

use std::collections::HashMap;

use crate::code::{FunctionId, Type, TypeId};
use crate::error::{Trap, fault};
use crate::heap::{Heap, NIL};
use crate::program::Program;

#[derive(Default)]
pub(crate) struct Statics {
    names: HashMap<Box<[u8]>, u64>,
    functions: HashMap<FunctionId, u64>,
    /// By type. NIL until the object is first needed, or until a user-defined type is defined.
    type_objects: Vec<u64>,
    /// Built-in type objects whose members are not yet filled in.
    unfinished: Vec<TypeId>,
    method_tables: HashMap<TypeId, u64>,
    /// The type objects that the load under way has replaced.
    replaced: Vec<(TypeId, u64)>,
    /// The `size` of each user-defined type that has one, fixed when it was first defined.
    pub sizes: HashMap<TypeId, usize>,
}

impl Statics {
    pub fn shade(&self, heap: &mut Heap) {
        let all = self.names.values().chain(self.functions.values()).chain(self.method_tables.values());
        let all = all.chain(&self.type_objects).chain(self.replaced.iter().map(|(_, object)| object));
        all.for_each(|&reference| heap.shade(reference));
    }

    /// Brings the tables of methods up to date with `program`.
    pub fn refresh(&mut self, program: &Program) {
        self.type_objects.resize(program.types.count(), NIL);
        self.method_tables.clear();
        let built =
            |&id: &TypeId| self.type_objects[id.index()] != NIL && program.types.structure(id).is_some();
        self.unfinished.extend(program.types.ids().filter(built));
    }

    /// Ends a load, undoing its definitions of types unless it `succeeded`.
    pub fn settle(&mut self, succeeded: bool) {
        for (ty, object) in self.replaced.drain(..).rev().filter(|_| !succeeded) {
            self.type_objects[ty.index()] = object;
        }
    }

    pub fn name(&mut self, heap: &mut Heap, text: &[u8]) -> Result<u64, Trap> {
        if let Some(&reference) = self.names.get(text) {
            return Ok(reference);
        }
        let reference = heap.allocate_text(text, None)?;
        heap.entry_mut(reference).read_only = true;
        self.names.insert(text.into(), reference);
        Ok(reference)
    }

    pub fn function(&mut self, heap: &mut Heap, program: &Program, id: FunctionId) -> Result<u64, Trap> {
        if let Some(&reference) = self.functions.get(&id) {
            return Ok(reference);
        }
        let reference = heap.allocate_read_only(program.routine(id).signature, &[id.0.into()])?;
        self.functions.insert(id, reference);
        Ok(reference)
    }

    /// The functions that code may reach through an object rather than by name.
    pub fn functions_with_objects(&self) -> Vec<FunctionId> {
        self.functions.keys().copied().collect()
    }

    pub fn type_object(&mut self, heap: &mut Heap, program: &Program, ty: TypeId) -> Result<u64, Trap> {
        let reference = self.reserve(heap, program, ty)?;
        if reference == NIL {
            fault!("the type {} is used before its deftype has run", program.types.show(ty));
        }
        self.finish(heap, program)?;
        Ok(reference)
    }

    /// The `structure$method` entries for the methods that `defmethod` gave to `ty`.
    pub fn methods(&mut self, heap: &mut Heap, program: &Program, ty: TypeId) -> Result<u64, Trap> {
        let table = self.method_table(heap, program, ty)?;
        self.finish(heap, program)?;
        Ok(table)
    }

    /// Makes `reference` the type object of the user-defined type `ty`.
    pub fn define(
        &mut self,
        heap: &mut Heap,
        program: &Program,
        ty: TypeId,
        reference: u64,
    ) -> Result<(), Trap> {
        let types = &program.types;
        let object = heap.follow(reference)?;
        let (name, meta) = (types.show(ty), object.ty);
        if object.denotes.is_some_and(|other| other != ty)
            || meta.is_built_in()
            || types.structure(meta).is_none()
        {
            fault!("the type object of {name} must be a new object of a structure that the program defines");
        }
        for method in ["dom", "search-member", "search-method"] {
            if program.method(meta, method.as_bytes()).is_none() {
                fault!("{} cannot be a meta-type, as it lacks the method {method}", types.show(meta));
            }
        }
        if let Some((_, offset)) =
            types.members(meta).find(|(it, _)| it.name == "size" && it.ty == TypeId::INT)
        {
            let Ok(size) = u16::try_from(object.words[offset]).map(usize::from) else {
                fault!("the size of {name} is {}, and must be from 0 to 65535", object.words[offset] as i64);
            };
            if *self.sizes.entry(ty).or_insert(size) != size {
                fault!("the size of {name} differs from the loaded one");
            }
            heap.shapes[ty.index()].resize(size, TypeId::VOID);
        }
        heap.entry_mut(reference).denotes = Some(ty);
        let old = std::mem::replace(&mut self.type_objects[ty.index()], reference);
        if self.replaced.iter().all(|&(earlier, _)| earlier != ty) {
            self.replaced.push((ty, old));
        }
        // Built-in type objects may have been made while this one did not exist.
        let built = |&id: &TypeId| self.type_objects[id.index()] != NIL && !types.is_user_defined(id);
        self.unfinished = types.ids().filter(built).collect();
        Ok(())
    }

    /// Finds or makes the object without its members. Types refer to each other in cycles.
    fn reserve(&mut self, heap: &mut Heap, program: &Program, ty: TypeId) -> Result<u64, Trap> {
        let existing = self.type_objects[ty.index()];
        let Some(meta) = program.types.meta_type(ty).filter(|_| existing == NIL) else { return Ok(existing) };
        let reference = heap.allocate_read_only(meta, &[NIL; 3][..program.types.contents(meta).len()])?;
        heap.entry_mut(reference).denotes = Some(ty);
        self.type_objects[ty.index()] = reference;
        self.unfinished.push(ty);
        Ok(reference)
    }

    pub fn finish(&mut self, heap: &mut Heap, program: &Program) -> Result<(), Trap> {
        while let Some(ty) = self.unfinished.pop() {
            let words = self.describe(heap, program, ty).inspect_err(|_| self.unfinished.push(ty))?;
            heap.store(self.type_objects[ty.index()], 0, &words);
        }
        Ok(())
    }

    /// The members of the type object of `ty`.
    fn describe(&mut self, heap: &mut Heap, program: &Program, ty: TypeId) -> Result<Vec<u64>, Trap> {
        let types = &program.types;
        Ok(match types.get(ty) {
            _ if ty == TypeId::ANY => Vec::new(),
            Type::UserDefined(_) => Vec::new(),
            Type::Basic(name) => vec![self.name(heap, name.as_bytes())?],
            &(Type::Strong(part) | Type::Vector(part)) => vec![self.reserve(heap, program, part)?],
            &Type::StrongVector(element, length) => {
                vec![self.reserve(heap, program, element)?, length.into()]
            }
            Type::Function(result, arguments) => {
                let arguments: Result<Vec<_>, _> =
                    arguments.iter().map(|&it| self.reserve(heap, program, it)).collect();
                vec![
                    self.reserve(heap, program, *result)?,
                    heap.allocate_read_only(TypeId::OBJECTS, &arguments?)?,
                ]
            }
            Type::Structure(_) => {
                let mut members = Vec::new();
                for (member, offset) in types.members(ty) {
                    let name = self.name(heap, member.name.as_bytes())?;
                    members.extend([name, offset as u64, self.reserve(heap, program, member.ty)?]);
                }
                let members = heap.allocate_read_only(TypeId::MEMBERS, &members)?;
                vec![types.contents(ty).len() as u64, members, self.method_table(heap, program, ty)?]
            }
        })
    }

    fn method_table(&mut self, heap: &mut Heap, program: &Program, ty: TypeId) -> Result<u64, Trap> {
        if let Some(&table) = self.method_tables.get(&ty) {
            return Ok(table);
        }
        let mut words = Vec::new();
        for method in program.methods_of(ty) {
            words.push(self.name(heap, method.name.as_bytes())?);
            words.push(self.function(heap, program, method.function)?);
            words.push(self.reserve(heap, program, method.ty)?);
        }
        let table = heap.allocate_read_only(TypeId::METHODS, &words)?;
        self.method_tables.insert(ty, table);
        Ok(table)
    }
}
