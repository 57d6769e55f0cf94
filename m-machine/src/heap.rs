//! The object table, its accounts, and the mark and sweep steps of the collector.
//!
//! A reference is an index into the table, and zero is NIL. Collection is snapshot-at-the-beginning:
//! whatever was reachable when marking began survives, and so does everything made since.
//! So [`Heap::store`] shades each reference that it overwrites, and a stack is scanned before it next runs.

use crate::Limits;
use crate::code::{TypeId, Types};
use crate::error::{Trap, fault};
use crate::task::TaskKey;

pub(crate) const NIL: u64 = 0;
/// The table entry and the allocator's own header.
const OBJECT_OVERHEAD: usize = size_of::<Object>() + 16;
const SMALLEST_THRESHOLD: usize = 1 << 20;

pub(crate) struct Object {
    /// `void` in a free entry.
    pub ty: TypeId,
    /// For a type object, the type that it stands for.
    pub denotes: Option<TypeId>,
    pub read_only: bool,
    /// The object is marked when this equals the heap's epoch.
    epoch: u8,
    owner: Option<TaskKey>,
    pub words: Box<[u64]>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Idle,
    Marking,
    Sweeping { next: usize },
}

pub(crate) struct Heap {
    objects: Vec<Object>,
    free: Vec<u32>,
    /// By type: the types of an object's words, repeated for each element of a vector. A word of a
    /// user-defined type is `void`, and zero in every object, until a member is first found there.
    pub shapes: Vec<Vec<TypeId>>,
    /// Objects to scan, each from this word on.
    grey: Vec<(u32, usize)>,
    epoch: u8,
    pub phase: Phase,
    /// By task slot: the task, and the bytes charged to it.
    accounts: Vec<(Option<TaskKey>, usize)>,
    pub bytes: usize,
    threshold: usize,
    pub limits: Limits,
}

impl Object {
    fn vacant() -> Self {
        Self {
            ty: TypeId::VOID,
            denotes: None,
            read_only: true,
            epoch: 0,
            owner: None,
            words: Box::default(),
        }
    }

    pub fn bytes(&self) -> impl Iterator<Item = u8> {
        self.words.iter().map(|&word| word as u8)
    }
}

fn cost(words: usize) -> usize {
    words.saturating_mul(8).saturating_add(OBJECT_OVERHEAD)
}

impl Heap {
    pub fn new(limits: Limits) -> Self {
        Self {
            objects: vec![Object::vacant()],
            free: Vec::new(),
            shapes: Vec::new(),
            grey: Vec::new(),
            epoch: 0,
            phase: Phase::Idle,
            accounts: Vec::new(),
            bytes: 0,
            threshold: SMALLEST_THRESHOLD,
            limits,
        }
    }

    pub fn learn_shapes(&mut self, types: &Types) {
        let known = self.shapes.len();
        self.shapes.extend(types.ids().skip(known).map(|id| types.contents(id).to_vec()));
    }

    /// The object, or the vacant entry for NIL.
    #[inline]
    pub fn entry(&self, reference: u64) -> &Object {
        &self.objects[reference as usize]
    }

    pub fn entry_mut(&mut self, reference: u64) -> &mut Object {
        &mut self.objects[reference as usize]
    }

    #[inline]
    pub fn follow(&self, reference: u64) -> Result<&Object, Trap> {
        if reference == NIL {
            fault!("followed NIL: the structure, vector or function does not exist");
        }
        Ok(self.entry(reference))
    }

    #[inline]
    pub fn follow_to_write(&self, reference: u64) -> Result<&Object, Trap> {
        let object = self.follow(reference)?;
        if object.read_only {
            fault!("names, tasks and built-in type objects are read-only");
        }
        Ok(object)
    }

    /// Whether a word of type `ty` may hold `reference`.
    pub fn admits(&self, types: &Types, ty: TypeId, reference: u64) -> bool {
        reference == NIL || types.includes(ty, self.entry(reference).ty)
    }

    /// Overwrites words whose types and bounds the caller has checked.
    #[inline]
    pub fn store(&mut self, reference: u64, offset: usize, words: &[u64]) {
        if self.phase == Phase::Marking {
            self.shade_words(reference as usize, offset..offset + words.len());
        }
        match (&mut self.entry_mut(reference).words[offset..offset + words.len()], words) {
            ([to], [from]) => *to = *from,
            (to, from) => to.copy_from_slice(from),
        }
    }

    /// Makes an object of zeros, charged to `owner`.
    pub fn allocate(&mut self, ty: TypeId, words: usize, owner: Option<TaskKey>) -> Result<u64, Trap> {
        if cost(words) > self.limits.task_bytes {
            fault!(
                "out of memory: one task may use {} bytes, and this object is larger",
                self.limits.task_bytes
            );
        }
        self.charge(owner, cost(words))?;
        let words = vec![0; words].into_boxed_slice();
        let object = Object { ty, denotes: None, read_only: false, epoch: self.epoch, owner, words };
        if let Some(index) = self.free.pop() {
            self.objects[index as usize] = object;
            return Ok(index.into());
        }
        self.objects.push(object);
        Ok(self.objects.len() as u64 - 1)
    }

    pub fn allocate_text(&mut self, text: &[u8], owner: Option<TaskKey>) -> Result<u64, Trap> {
        let reference = self.allocate(TypeId::NAME, text.len(), owner)?;
        self.entry_mut(reference).words.iter_mut().zip(text).for_each(|(word, &byte)| *word = byte.into());
        Ok(reference)
    }

    pub fn allocate_read_only(&mut self, ty: TypeId, words: &[u64]) -> Result<u64, Trap> {
        let reference = self.allocate(ty, words.len(), None)?;
        let object = self.entry_mut(reference);
        object.words.copy_from_slice(words);
        object.read_only = true;
        Ok(reference)
    }

    /// Starts the account of a task with `bytes` that are already in the total.
    pub fn open_account(&mut self, task: TaskKey, bytes: usize) {
        if self.accounts.len() <= task.slot() {
            self.accounts.resize(task.slot() + 1, (None, 0));
        }
        self.accounts[task.slot()] = (Some(task), bytes);
    }

    /// The bytes charged to `owner`, unless its slot has passed to another task.
    fn account(&mut self, owner: Option<TaskKey>) -> Option<&mut usize> {
        let (holder, bytes) = self.accounts.get_mut(owner?.slot())?;
        (*holder == owner).then_some(bytes)
    }

    pub fn charge(&mut self, owner: Option<TaskKey>, bytes: usize) -> Result<(), Trap> {
        let Limits { task_bytes, total_bytes, .. } = self.limits;
        if self.bytes + bytes > total_bytes {
            return Err(Trap::OutOfMemory);
        }
        if let Some(account) = self.account(owner) {
            if *account + bytes > task_bytes {
                return Err(Trap::OutOfMemory);
            }
            *account += bytes;
        }
        self.bytes += bytes;
        Ok(())
    }

    pub fn credit(&mut self, owner: Option<TaskKey>, bytes: usize) {
        self.bytes -= bytes;
        if let Some(account) = self.account(owner) {
            *account = account.saturating_sub(bytes);
        }
    }

    pub fn wants_collection(&self) -> bool {
        self.bytes > self.threshold
    }

    pub fn begin_marking(&mut self) {
        self.epoch = self.epoch.wrapping_add(1);
        self.phase = Phase::Marking;
    }

    pub fn shade(&mut self, reference: u64) {
        let object = &mut self.objects[reference as usize];
        if reference != NIL && object.epoch != self.epoch {
            object.epoch = self.epoch;
            self.grey.push((reference as u32, 0));
        }
    }

    pub fn shade_all(&mut self, types: &[TypeId], words: &[u64]) {
        for (_, &word) in types.iter().zip(words).filter(|(ty, _)| ty.is_reference_word()) {
            self.shade(word);
        }
    }

    fn shade_words(&mut self, index: usize, offsets: std::ops::Range<usize>) {
        for offset in offsets {
            let object = &self.objects[index];
            let shape = &self.shapes[object.ty.index()];
            if !shape.is_empty() && shape[offset % shape.len()].is_reference_word() {
                self.shade(object.words[offset]);
            }
        }
    }

    /// Scans about `budget` words. Returns whether nothing is left to scan.
    pub fn mark(&mut self, mut budget: usize) -> bool {
        while budget > 0 {
            let Some((index, from)) = self.grey.pop() else { break };
            let object = &self.objects[index as usize];
            let holds_numbers = matches!(self.shapes[object.ty.index()][..], [ty] if !ty.is_reference_word());
            let length = if holds_numbers { from } else { object.words.len() };
            let to = length.min(from + budget);
            if to < length {
                self.grey.push((index, to));
            }
            self.shade_words(index as usize, from..to);
            budget = budget.saturating_sub(to - from + 2);
        }
        self.grey.is_empty()
    }

    /// Frees unmarked objects from entry `next` on, for about `budget` steps.
    pub fn sweep(&mut self, mut next: usize, mut budget: usize) {
        while budget > 0 && next < self.objects.len() {
            let object = &mut self.objects[next];
            if object.ty != TypeId::VOID && object.epoch != self.epoch {
                let dead = std::mem::replace(object, Object::vacant());
                self.credit(dead.owner, cost(dead.words.len()));
                self.free.push(next as u32);
                budget = budget.saturating_sub(4 + dead.words.len() / 64);
            }
            budget = budget.saturating_sub(1);
            next += 1;
        }
        self.phase = if next < self.objects.len() { Phase::Sweeping { next } } else { Phase::Idle };
        if self.phase == Phase::Idle {
            let room = self.limits.total_bytes.saturating_sub(self.bytes);
            self.threshold = self.bytes + self.bytes.min(room / 2).max(SMALLEST_THRESHOLD);
        }
    }
}
