//! The numbers that stand for addresses on the wire, so that a host can never make up a pointer.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex};

use foreign::{Block, Pointer, Type};
use rustc_hash::FxHashMap;
use vxws_protocol::Value;
use vxws_protocol::v2::{Failure, FailureCode};

use super::catalog::{Catalog, Source};
use super::invoke::mismatch;
use super::outlet::limit;
use crate::lock;

/// At least this many of the most recently used pointers stay valid.
const POINTERS_KEPT: usize = 65536;
/// For all the blocks that hosts have allocated and not freed.
const MAX_BLOCKS: usize = 4096;
const MAX_BLOCK_BYTES: usize = 256 << 20;
/// Addresses are positive and have 29 bits, which the smallest Lisp integers hold.
const ADDRESS_BITS: u32 = 29;

/// Random for each worker, so that a number from another one is refused rather than misread.
#[derive(Default)]
pub struct Handles {
    secret: RandomState,
    names: Mutex<FxHashMap<u32, Arc<str>>>,
    pointers: Mutex<Pointers>,
    /// By their addresses.
    blocks: Mutex<FxHashMap<usize, Block>>,
}

/// Pointers, each with the serial number of its library. There are two generations: when the young one is full, the old one is forgotten.
#[derive(Default)]
struct Pointers {
    young: FxHashMap<u64, (Pointer, u64)>,
    old: FxHashMap<u64, (Pointer, u64)>,
}

impl Pointers {
    fn insert(&mut self, id: u64, entry: (Pointer, u64)) {
        if self.young.len() >= POINTERS_KEPT {
            self.old = std::mem::take(&mut self.young);
        }
        self.young.insert(id, entry);
    }
}

impl Handles {
    /// What `findsymbol` gives for `name`. It stands for the name, so it outlives a replacement.
    pub fn address_of(&self, name: &str) -> u32 {
        let mut names = lock(&self.names);
        let mut attempt = 0;
        loop {
            let address = (self.secret.hash_one((name, attempt)) >> (64 - ADDRESS_BITS)) as u32;
            if address != 0 && **names.entry(address).or_insert_with(|| name.into()) == *name {
                return address;
            }
            attempt += 1;
        }
    }

    pub fn name_at(&self, address: u32) -> Result<Arc<str>, Failure> {
        lock(&self.names).get(&address).cloned().ok_or_else(|| {
            let message =
                "no such symbol: the address is from another target or an earlier run; look it up again";
            Failure::new(FailureCode::NoSuchSymbol, message)
        })
    }

    /// The handle for a pointer that code in `source` gave out. The same pointer gives the same handle.
    pub fn issue(&self, pointer: Pointer, source: &Source) -> Value {
        let (id, c_type) = self.id_for(pointer, source);
        Value::Handle { id, c_type }
    }

    /// The number and the C type of that handle.
    pub fn id_for(&self, pointer: Pointer, source: &Source) -> (u64, String) {
        let c_type = pointer.to.clone().map_or("void *".into(), |to| to.pointer().to_string());
        // 61 bits are a positive integer in Lisp too.
        let id = self.secret.hash_one((pointer.address, &c_type, source.serial)) >> 3;
        lock(&self.pointers).insert(id, (pointer, source.serial));
        (id, c_type)
    }

    pub fn redeem(&self, id: u64) -> Result<Pointer, Failure> {
        self.look_up(id).map(|(pointer, _)| pointer)
    }

    /// The pointer, with the library that gave it out.
    pub fn redeem_in<'c>(&self, id: u64, catalog: &'c Catalog) -> Result<(Pointer, &'c Source), Failure> {
        let (pointer, serial) = self.look_up(id)?;
        Ok((pointer, catalog.sources().find(|source| source.serial == serial).ok_or_else(stale)?))
    }

    fn look_up(&self, id: u64) -> Result<(Pointer, u64), Failure> {
        let mut pointers = lock(&self.pointers);
        if let Some(entry) = pointers.old.remove(&id) {
            pointers.insert(id, entry);
        }
        pointers.young.get(&id).cloned().ok_or_else(stale)
    }

    /// The handle of a new block. It outlives its connection, since a driver may keep its address.
    pub fn allocate(&self, ty: &Type, count: Option<usize>, source: &Source) -> Result<Value, Failure> {
        let mut blocks = lock(&self.blocks);
        if blocks.len() >= MAX_BLOCKS {
            return Err(limit(format!("the target has its limit of {MAX_BLOCKS} blocks; free some")));
        }
        let used: usize = blocks.values().map(|block| block.addresses().len()).sum();
        let block = Block::new(ty, count, MAX_BLOCK_BYTES - used).map_err(mismatch)?;
        let pointer = block.pointer();
        blocks.insert(pointer.address, block);
        // A later block may have the same address, and the handle of a freed one must stay stale.
        let c_type = pointer.to.clone().unwrap_or(ty.clone()).pointer().to_string();
        let id = RandomState::new().hash_one(pointer.address) >> 3;
        lock(&self.pointers).insert(id, (pointer, source.serial));
        Ok(Value::Handle { id, c_type })
    }

    /// Frees a block, and forgets every pointer into it.
    pub fn free(&self, id: u64) -> Result<(), Failure> {
        let block = lock(&self.blocks).remove(&self.redeem(id)?.address);
        let block = block.ok_or_else(|| {
            mismatch("the target did not allocate this for a host; use the driver's own function")
        })?;
        let addresses = block.addresses();
        self.forget(|pointer, _| (addresses.start..=addresses.end).contains(&pointer.address));
        Ok(())
    }

    /// Forgets the pointers that a library gave out.
    pub fn revoke(&self, source: &Source) {
        self.forget(|_, owner| owner == source.serial);
    }

    fn forget(&self, is_gone: impl Fn(&Pointer, u64) -> bool) {
        let Pointers { young, old } = &mut *lock(&self.pointers);
        for generation in [young, old] {
            generation.retain(|_, (pointer, owner)| !is_gone(pointer, *owner));
        }
    }
}

fn stale() -> Failure {
    mismatch(
        "a handle is stale: it is from another target, or from before a restart or a replacement of its library, or \
         it was freed; get a new one",
    )
}
