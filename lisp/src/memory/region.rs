//! Address space from the kernel, which costs memory only where it is touched.

use std::io;

pub(crate) struct Region {
    pub start: usize,
    pub size: usize,
}

impl Region {
    /// Maps `wanted` bytes of zeros. Under an address-space limit it settles for less, down to `least`.
    pub fn map(wanted: usize, least: usize) -> io::Result<Region> {
        let mut size = wanted;
        loop {
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
            // SAFETY: an anonymous mapping at an address of the kernel's choice disturbs nothing.
            let start = unsafe {
                libc::mmap(std::ptr::null_mut(), size, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0)
            };
            if start != libc::MAP_FAILED {
                return Ok(Region { start: start as usize, size });
            }
            size = (size / 2) & !0xffff;
            if size < least {
                return Err(io::Error::last_os_error());
            }
        }
    }

    /// A copy of machine code that can be run and not written.
    #[cfg(feature = "jit")]
    pub fn executable(code: &[u8]) -> io::Result<Region> {
        let region = Region::map(code.len(), code.len())?;
        // SAFETY: the mapping is new and long enough.
        let status = unsafe {
            std::ptr::copy_nonoverlapping(code.as_ptr(), region.start as *mut u8, code.len());
            libc::mprotect(region.start as _, region.size, libc::PROT_READ | libc::PROT_EXEC)
        };
        if status != 0 {
            return Err(io::Error::last_os_error());
        }
        #[cfg(target_arch = "aarch64")]
        region.show_to_every_core()?;
        Ok(region)
    }

    /// An ARM core may have fetched what was at these addresses before, and a thread that learns of the new code by
    /// an ordinary load does not fetch again. So every core that runs this process discards what it has fetched.
    #[cfg(all(feature = "jit", target_arch = "aarch64"))]
    fn show_to_every_core(&self) -> io::Result<()> {
        unsafe extern "C" {
            fn __clear_cache(start: usize, end: usize);
        }
        // SAFETY: the range is this mapping, which can be read.
        unsafe { __clear_cache(self.start, self.end()) };
        // SAFETY: these commands of membarrier(2) take no pointer.
        let barrier =
            |command: libc::c_int| unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) } == 0;
        let synchronize = || barrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED_SYNC_CORE);
        // The first one fails, until the process has registered.
        if synchronize()
            || barrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_SYNC_CORE) && synchronize()
        {
            return Ok(());
        }
        Err(io::Error::last_os_error())
    }

    pub fn end(&self) -> usize {
        self.start + self.size
    }

    /// Takes the first `size` bytes from the kernel at once, which is cheaper than a fault for each page.
    pub fn populate(&self, size: usize) {
        // SAFETY: the range is part of this mapping, and keeps its contents. A kernel before 5.14 refuses.
        unsafe { libc::madvise(self.start as _, size.min(self.size), libc::MADV_POPULATE_WRITE) };
    }

    /// Makes the lowest pages fault, so that a runaway native stack cannot reach other memory.
    pub fn guard_start(&self) {
        // SAFETY: the range is part of this mapping, and nothing uses it yet.
        unsafe { libc::mprotect(self.start as _, 1 << 16, libc::PROT_NONE) };
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and its owner is done with it.
        unsafe { libc::munmap(self.start as _, self.size) };
    }
}

/// Gives pages back to the kernel, and says whether they now read as zeros.
///
/// # Safety
/// The range must be an unused part of a [`Region`].
pub(super) unsafe fn release(start: usize, size: usize) -> bool {
    // SAFETY: the caller's promise. The kernel rounds a size up, so only whole pages are passed.
    unsafe {
        (start | size).is_multiple_of(libc::sysconf(libc::_SC_PAGESIZE) as usize)
            && libc::madvise(start as _, size, libc::MADV_DONTNEED) == 0
    }
}

/// The machine's memory in bytes.
pub(crate) fn physical_memory() -> usize {
    // SAFETY: sysconf only reads system settings.
    unsafe {
        libc::sysconf(libc::_SC_PHYS_PAGES).max(1) as usize * libc::sysconf(libc::_SC_PAGESIZE) as usize
    }
}

/// The most address space that one region should take: a share of `ulimit -v`, if that is set.
pub(crate) fn address_space_share(divisor: usize) -> usize {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: getrlimit writes one `rlimit`.
    unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) };
    (limit.rlim_cur as usize / divisor) & !0xffff
}
