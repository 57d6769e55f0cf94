//! The operands and results of `CallExtern` and `Emit`. The calls themselves are made without the lock.

use crate::code::{ExternId, Instruction, Register, TypeId};
use crate::error::{Trap, fault};
use crate::machine::Machine;
use crate::marshal::{Exporter, Importer, scalar};
use crate::task::TaskKey;
use crate::{TaskState, Value};

impl Machine {
    /// Copies out the operands of a `CallExtern` or an `Emit`, and counts the words in their vectors.
    pub fn export_arguments(
        &mut self,
        key: TaskKey,
        instruction: Instruction,
        values: &mut Vec<Value>,
        topic_text: &mut String,
    ) -> Result<usize, Trap> {
        let Some(task) = self.tasks.get_mut(key) else { return Ok(0) };
        let types = &self.newest.types;
        let emitted;
        let (first, parameters) = match instruction {
            Instruction::CallExtern { args, function, .. } => {
                (args, self.newest.extern_signature(function).1)
            }
            Instruction::Emit { topic, src, ty } => {
                let mut bytes = std::mem::take(topic_text).into_bytes();
                bytes.clear();
                bytes.extend(self.heap.follow(task.get(topic))?.bytes().take(256));
                match String::from_utf8(bytes) {
                    Ok(text) if (1..256).contains(&text.len()) => *topic_text = text,
                    _ => fault!("a topic must be from 1 to 255 bytes of UTF-8"),
                }
                emitted = [ty];
                (src, &emitted[..])
            }
            _ => unreachable!("{instruction:?} does not call out"),
        };
        values.resize(parameters.len(), Value::Void);
        let mut words = &*task.registers(first);
        let mut copied = 0;
        for (value, &ty) in values.iter_mut().zip(parameters) {
            if ty <= TypeId::FLOAT {
                *value = scalar(ty, words);
            } else {
                let mut exporter = Exporter::new(&self.heap, types);
                exporter.fill(value, ty, words)?;
                copied += exporter.words_copied;
            }
            words = &words[types.words(ty).len()..];
        }
        Ok(copied)
    }

    /// Stores what a C function returned and wrote, unless its task has been stopped meanwhile.
    pub fn import_results(
        &mut self,
        key: TaskKey,
        function: ExternId,
        (dst, result): (Register, &Value),
        (mut next, arguments): (Register, &[Value]),
    ) -> Result<(), Trap> {
        let Some(task) = self.tasks.get_mut(key) else { return Ok(()) };
        task.info.state = TaskState::Running;
        let types = &self.newest.types;
        let (result_type, parameters) = self.newest.extern_signature(function);
        let mut importer = Importer { heap: &mut self.heap, types, owner: Some(key) };
        for (value, &ty) in arguments.iter().zip(parameters) {
            if ty > TypeId::FLOAT {
                importer.write_back(task.registers(next), ty, value)?;
            }
            next += types.words(ty).len() as Register;
        }
        importer.fill(task.registers(dst), result_type, result)
    }
}
