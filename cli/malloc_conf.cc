// These are jemalloc's settings; MALLOC_CONF overrides them. Freed pages count as resident, so they
// go back to the system soon. With one arena, what one thread frees is there for any other to use.
// Small items get slabs of four pages, since each slab has a record and takes time to set up.
extern "C" {
const char* malloc_conf =
    "background_thread:true,dirty_decay_ms:100,narenas:1,thp:never,slab_sizes:1-512:4";
}
