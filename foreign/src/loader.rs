//! The system's dynamic loader: opening and closing shared objects, and what lies at an address.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, OsStr, c_int, c_void};
use std::fs::File;
use std::io::Write;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::{NonNull, null_mut};

/// An open shared object, closed when dropped.
pub(crate) struct Handle {
    raw: NonNull<c_void>,
    /// The memory file that holds the code, for a library that was given as bytes.
    backing: Option<File>,
}

// SAFETY: the loader's functions are thread-safe, and a handle belongs to no thread.
unsafe impl Send for Handle {}
// SAFETY: as above.
unsafe impl Sync for Handle {}

/// What a symbol's address holds.
pub(crate) enum Place {
    Code,
    Data { size: usize, writable: bool },
}

impl Handle {
    /// Opens a library and resolves all its symbols now, so that a missing one fails the load, not a call.
    pub(crate) fn open(path: &Path) -> Result<Self, String> {
        // GLOBAL lets a library use those loaded before it. DEEPBIND keeps its own names first: a driver's
        // `step` or `y0` is not libc's, and a new version does not bind to the one it replaces. But it
        // would also bypass a preloaded `malloc`, and then two allocators would free each other's blocks.
        let preloading = std::env::var_os("LD_PRELOAD").is_some_and(|list| !list.is_empty());
        Self::dlopen(
            path,
            if preloading { libc::RTLD_LOCAL } else { libc::RTLD_GLOBAL | libc::RTLD_DEEPBIND },
        )
    }

    /// Opens a private copy of a library, whatever else is loaded.
    pub(crate) fn open_bytes(bytes: &[u8]) -> Result<Self, String> {
        // SAFETY: the name is a C string.
        let descriptor = unsafe { libc::memfd_create(c"library".as_ptr(), libc::MFD_CLOEXEC) };
        if descriptor < 0 {
            return Err(format!("no memory file for it: {}", std::io::Error::last_os_error()));
        }
        // SAFETY: the descriptor is new, and nothing else owns it.
        let mut file = unsafe { File::from_raw_fd(descriptor) };
        file.write_all(bytes).map_err(|error| format!("no memory for it: {error}"))?;
        let path = path_of(&file);
        let mut handle =
            Self::open(&path).map_err(|why| why.replace(&format!("{}: ", path.display()), ""))?;
        handle.backing = Some(file);
        Ok(handle)
    }

    pub(crate) fn is_loaded(path: &Path) -> bool {
        Self::dlopen(path, libc::RTLD_NOLOAD).is_ok()
    }

    fn dlopen(path: &Path, flags: c_int) -> Result<Self, String> {
        let name = CString::new(path.as_os_str().as_bytes()).map_err(|_| "its name has a NUL in it")?;
        // SAFETY: the name is a C string. Running the library's initialisers is what the caller asked for.
        if let Some(raw) = NonNull::new(unsafe { libc::dlopen(name.as_ptr(), libc::RTLD_NOW | flags) }) {
            return Ok(Self { raw, backing: None });
        }
        // SAFETY: `dlerror` gives null, or a C string that lasts until this thread next uses the loader.
        let message = unsafe { libc::dlerror().as_ref().map(|text| CStr::from_ptr(text).to_string_lossy()) };
        Err(message.unwrap_or_default().into_owned())
    }

    /// The file that the loader chose.
    pub(crate) fn path(&self) -> Option<PathBuf> {
        /// The start of `struct link_map`.
        #[repr(C)]
        struct LinkMap {
            _base: usize,
            name: *const libc::c_char,
        }
        let mut map: *const LinkMap = std::ptr::null();
        // SAFETY: this request stores a pointer to the handle's link map, whose name is a C string.
        unsafe {
            let found = libc::dlinfo(self.raw.as_ptr(), libc::RTLD_DI_LINKMAP, (&raw mut map).cast()) == 0;
            found.then(|| OsStr::from_bytes(CStr::from_ptr((*map).name).to_bytes()).into())
        }
    }

    /// The address of `name` in this library or one that it depends on.
    pub(crate) fn address_of(&self, name: &str) -> Option<usize> {
        let name = CString::new(name).ok()?;
        // SAFETY: the handle is open and the name is a C string.
        let address = unsafe { libc::dlsym(self.raw.as_ptr(), name.as_ptr()) };
        (!address.is_null()).then(|| address.expose_provenance())
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and every function and variable from it held it until now.
        unsafe { libc::dlclose(self.raw.as_ptr()) };
        // Some libraries cannot be unloaded. The loader knows them by path, so the descriptor's number
        // must stay taken, or the next library with that number would be mistaken for this one.
        if let Some(file) = self.backing.take_if(|file| Self::is_loaded(&path_of(file))) {
            std::mem::forget(file);
        }
    }
}

fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// What a symbol's address holds, given its size if the symbol table calls it an object. A thread-local
/// variable lies in no library, and gives `None`.
pub(crate) fn place_of(address: usize, object_size: Option<usize>) -> Option<Place> {
    let flags = segment_flags(address)?;
    // Constants can share a segment with code, so the segment alone does not tell.
    Some(match object_size {
        None if flags & libc::PF_X != 0 => Place::Code,
        size => Place::Data { size: size.unwrap_or(0), writable: flags & libc::PF_W != 0 },
    })
}

/// The size of the variable at `address`, if there is one. It takes a search of a whole symbol table.
pub(crate) fn object_size(address: usize) -> Option<usize> {
    const RTLD_DL_SYMENT: c_int = 1;
    const STT_OBJECT: u8 = 1;
    let (mut info, mut entry) = (MaybeUninit::uninit(), null_mut());
    // SAFETY: both outputs are writable. With this flag, `entry` stays null or points to the symbol's
    // entry in a loaded library.
    let symbol = unsafe {
        libc::dladdr1(
            std::ptr::with_exposed_provenance(address),
            info.as_mut_ptr(),
            &mut entry,
            RTLD_DL_SYMENT,
        );
        entry.cast::<libc::Elf64_Sym>().as_ref()
    }?;
    (symbol.st_info & 0xf == STT_OBJECT).then_some(symbol.st_size as usize)
}

/// The permissions of the loaded segment that holds `address`.
fn segment_flags(address: usize) -> Option<u32> {
    type Search = (usize, Option<u32>);

    unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
        // SAFETY: the loader passes one object with its program headers, and the `Search` from below.
        let (base, headers, (address, flags)) = unsafe {
            let info = &*info;
            let headers = std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into());
            (info.dlpi_addr, headers, &mut *search.cast::<Search>())
        };
        let offset = (*address as u64).wrapping_sub(base);
        let holding = |kind| {
            (headers.iter())
                .find(|header| header.p_type == kind && offset.wrapping_sub(header.p_vaddr) < header.p_memsz)
        };
        // The loader makes the RELRO part of a writable segment read-only once it is relocated.
        *flags = holding(libc::PT_GNU_RELRO)
            .map(|_| libc::PF_R)
            .or(holding(libc::PT_LOAD).map(|header| header.p_flags));
        flags.is_some().into()
    }

    let mut search: Search = (address, None);
    // SAFETY: `visit` gets the pointer to `search`, which outlives the iteration.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
    search.1
}
