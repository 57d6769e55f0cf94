//! Moves a running `periodically` loop into a newer version of its function, and refuses loads that cannot.

use std::collections::HashSet;
use std::sync::Arc;

use crate::code::{FunctionId, LoopVariable, Table};
use crate::machine::Machine;
use crate::program::{Program, Routine};
use crate::task::Task;

/// Pairs each variable of the new version of a loop with the running one's variable of that name and type.
fn pair_variables<'a>(
    old: &'a Routine,
    new: &'a Routine,
    site: usize,
) -> Result<Vec<(&'a LoopVariable, Option<&'a LoopVariable>)>, String> {
    let new_loop = new.body.loops.get(site).ok_or("the new version lacks that loop")?;
    let mut unpaired: Vec<_> = old.body.loops[site].variables.iter().collect();
    let pair = |variable: &'a LoopVariable| {
        let name = &variable.name;
        let same = unpaired.iter().position(|old| old.name == *name && old.ty == variable.ty);
        match same.map(|index| unpaired.remove(index)) {
            None if !name.is_empty() && unpaired.iter().any(|old| old.name == *name) => {
                Err(format!("its variable {name} would change its type"))
            }
            None if variable.initial.is_none() => {
                Err(format!("the new variable {name} around that loop does not start as a constant"))
            }
            old => Ok((variable, old)),
        }
    };
    new_loop.variables.iter().map(pair).collect()
}

impl Task {
    /// Called at the start of a cycle. A frame that reached a loop which no longer fits keeps its old code.
    pub fn renew_frame(&mut self, site: usize) {
        let frame = self.frame();
        let Some(new) = frame.routine.slot.and_then(|slot| self.program.functions.get(usize::from(slot.0)))
        else {
            return;
        };
        if Arc::ptr_eq(new, &frame.routine) {
            return;
        }
        let Ok(pairs) = pair_variables(&frame.routine, new, site) else { return };
        let mut registers = vec![0; new.body.registers.len()];
        for (variable, old) in pairs {
            let size = self.program.types.words(variable.ty).len();
            let words = &mut registers[variable.register.into()..][..size];
            match old {
                Some(old) => {
                    words.copy_from_slice(&self.stack[frame.base + usize::from(old.register)..][..size])
                }
                None => words.fill(variable.initial.unwrap_or(0)),
            }
        }
        let (base, new) = (frame.base, new.clone());
        self.stack.truncate(base);
        self.stack.append(&mut registers);
        let frame = self.frame_mut();
        frame.pc = new.body.loops[site].start as usize + 1;
        frame.routine = new;
    }
}

impl Machine {
    /// Says why the running tasks could not go on under `next`, if so.
    pub fn check_fit(&self, next: &Program, displaced: &[FunctionId]) -> Result<(), String> {
        let mut seen = HashSet::new();
        for task in self.tasks.iter() {
            let refusal = |routine: &Routine, why: String| {
                format!("task {} is running {}, and {why}; stop the task first", task.info.id, routine.label)
            };
            for frame in
                task.frames.iter().filter(|frame| seen.insert((Arc::as_ptr(&frame.routine), frame.pc)))
            {
                let old = &frame.routine;
                let needs =
                    |slot: &&FunctionId| old.slot == Some(**slot) || old.refers_to(Table::Functions, slot.0);
                if let Some(&slot) = displaced.iter().find(needs) {
                    return Err(refusal(
                        old,
                        format!("the type of {} would change", next.routine(slot).label),
                    ));
                }
                let Some(slot) = old.slot else { continue };
                let new = next.routine(slot);
                // A task that an initializer started may be in a function that only `next` has.
                let loaded = self.program.functions.get(usize::from(slot.0));
                if loaded.is_none_or(|loaded| Arc::ptr_eq(new, loaded)) {
                    continue;
                }
                for (site, _) in old.body.loops.iter().enumerate().filter(|(_, site)| site.contains(frame.pc))
                {
                    pair_variables(old, new, site)
                        .map_err(|why| refusal(old, format!("is in its loop, but {why}")))?;
                }
            }
        }
        Ok(())
    }
}
