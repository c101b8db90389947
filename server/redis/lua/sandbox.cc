#include "server/redis/lua/sandbox.h"

#include "base/check.h"
#include "base/status.h"
#include "base/units.h"

namespace weir::redis {
namespace {

constexpr int kInstructionsPerHook = 100;
// One instruction can copy a long string, so a run also ends if it is far slower than this.
constexpr std::chrono::nanoseconds kTimePerInstruction(200);
constexpr std::chrono::seconds kLeastTime(2);
constexpr size_t kWornBytes = size_t{8} << 20;

// These are fields of the registry.
constexpr const char* kCompiled = "weir.compiled";
constexpr const char* kGlobalsMetatable = "weir.globals";

int RefuseChange(lua_State* state) { Raise(state, "Attempt to modify a readonly table"); }

int RefuseUnknown(lua_State* state) {
  Raise(state, fmt::format("Script attempted to access nonexistent global variable '{}'",
                           lua_isstring(state, 2) != 0 ? TextAt(state, 2) : "?"));
}

// Replaces the table on top of the stack with a metatable that shows it and refuses changes.
void MakeReadOnlyMetatable(lua_State* state) {
  lua_newtable(state);
  lua_insert(state, -2);
  lua_setfield(state, -2, "__index");
  lua_pushcfunction(state, RefuseChange);
  lua_setfield(state, -2, "__newindex");
  lua_pushboolean(state, 0);
  lua_setfield(state, -2, "__metatable");
}

// Moves the library on top of the stack into the table below it. Scripts see a userdata in its
// place, since rawset() would get past the metatable of a table.
void AddLibrary(lua_State* state, const char* name) {
  MakeReadOnlyMetatable(state);
  lua_newuserdata(state, 0);
  lua_insert(state, -2);
  lua_setmetatable(state, -2);
  lua_setfield(state, -2, name);
}

int ProtectedCall(lua_State* state) {
  luaL_checkany(state, 1);
  const bool ok = lua_pcall(state, lua_gettop(state) - 1, LUA_MULTRET, 0) == 0;
  Sandbox::Of(state).StopIfStopped();
  // Redis gives the text of a command's error.
  if (!ok && lua_istable(state, -1)) {
    lua_getfield(state, -1, "err");
    lua_remove(state, lua_isstring(state, -1) != 0 ? -2 : -1);
  }
  luaL_checkstack(state, 1, "too many results");
  lua_pushboolean(state, ok ? 1 : 0);
  lua_insert(state, 1);
  return lua_gettop(state);
}

// Lua's own would run the handler inside the hook that raised the error, where nothing is counted.
int ProtectedCallWithHandler(lua_State* state) {
  lua_settop(state, 2);
  lua_insert(state, 1);
  const bool ok = lua_pcall(state, 0, LUA_MULTRET, 0) == 0;
  Sandbox::Of(state).StopIfStopped();
  ok ? lua_remove(state, 1) : lua_call(state, 1, 1);
  luaL_checkstack(state, 1, "too many results");
  lua_pushboolean(state, ok ? 1 : 0);
  lua_insert(state, 1);
  return lua_gettop(state);
}

void Furnish(lua_State* state, std::span<const Sandbox::Library> libraries) {
  for (const lua_CFunction open : {luaopen_base, luaopen_string, luaopen_table, luaopen_math}) {
    lua_pushcfunction(state, open);
    lua_call(state, 0, 0);
  }
  GuardLibraries(state);
  lua_register(state, "pcall", ProtectedCall);
  lua_register(state, "xpcall", ProtectedCallWithHandler);
  lua_pushliteral(state, "");
  lua_getmetatable(state, -1);
  lua_pushboolean(state, 0);
  lua_setfield(state, -2, "__metatable");

  lua_newtable(state);
  for (const char* name : {"assert", "error", "getmetatable", "ipairs", "next", "pairs", "pcall",
                           "rawequal", "rawget", "rawset", "select", "setmetatable", "tonumber",
                           "tostring", "type", "unpack", "xpcall", "_VERSION"}) {
    lua_getglobal(state, name);
    lua_setfield(state, -2, name);
  }
  for (const char* name : {"math", "string", "table"}) {
    lua_getglobal(state, name);
    AddLibrary(state, name);
  }
  for (const auto& [name, push] : libraries) {
    push(state);
    AddLibrary(state, name);
  }
  lua_newtable(state);
  lua_pushcfunction(state, RefuseUnknown);
  lua_setfield(state, -2, "__index");
  lua_setmetatable(state, -2);
  MakeReadOnlyMetatable(state);
  lua_setfield(state, LUA_REGISTRYINDEX, kGlobalsMetatable);
  lua_newtable(state);
  lua_setfield(state, LUA_REGISTRYINDEX, kCompiled);
}

}  // namespace

Sandbox::Sandbox(std::span<const Library> libraries) {
  WEIR_CHECK(state_ != nullptr);
  Furnish(state_, libraries);
  lua_settop(state_, 0);
}

Sandbox& Sandbox::Of(lua_State* state) {
  void* self = nullptr;
  lua_getallocf(state, &self);
  return *static_cast<Sandbox*>(self);
}

void* Sandbox::Allocate(void* self, void* block, size_t old_size, size_t size) {
  Sandbox& sandbox = *static_cast<Sandbox*>(self);
  if (size > old_size && size - old_size > sandbox.ceiling_ - sandbox.used_) {
    sandbox.stopped_.Update(absl::ResourceExhaustedError(fmt::format(
        "it needs over redis.max_script_memory, {}", FormatBytes(sandbox.limits_.memory))));
    return nullptr;
  }
  sandbox.used_ += size - old_size;
  if (size != 0) return std::realloc(block, size);  // NOLINT(*-no-malloc): Lua's interface.
  std::free(block);                                 // NOLINT(*-no-malloc)
  return nullptr;
}

absl::Status Sandbox::Run(const ScriptLimits& limits, absl::FunctionRef<void(lua_State*)> work) {
  limits_ = limits;
  instructions_ = 0;
  ceiling_ = used_ + limits.memory;
  deadline_ = SteadyNow() +
              std::max<Duration>(kLeastTime,
                                 kTimePerInstruction * static_cast<int64_t>(limits.instructions));
  lua_sethook(
      state_, [](lua_State* state, lua_Debug*) { Of(state).Charge(kInstructionsPerHook); },
      LUA_MASKCOUNT, kInstructionsPerHook);
  const auto call = [](lua_State* state) {
    const auto& task = *static_cast<decltype(work)*>(lua_touserdata(state, 1));
    lua_settop(state, 0);
    task(state);
    return 0;
  };
  absl::Status status;
  if (lua_cpcall(state_, call, &work) != 0) {
    status = InvalidArgument(
        "{}", lua_type(state_, -1) == LUA_TSTRING ? TextAt(state_, -1) : "the script has failed");
  }
  lua_settop(state_, 0);
  ceiling_ = SIZE_MAX;
  if (stopped_.ok()) return status;
  return Annotate(std::exchange(stopped_, {}), "the script was stopped, and has changed nothing");
}

bool Sandbox::IsWorn() const { return used_ > kWornBytes; }

void Sandbox::PushScript(std::string_view text) {
  lua_getfield(state_, LUA_REGISTRYINDEX, kCompiled);
  Push(state_, text);
  lua_rawget(state_, -2);
  if (lua_isnil(state_, -1)) {
    lua_pop(state_, 1);
    if (text.starts_with(LUA_SIGNATURE[0])) Raise(state_, "a script must be text, not bytecode");
    if (luaL_loadbuffer(state_, text.data(), text.size(), "@user_script") != 0)
      Raise(state_, fmt::format("Error compiling script (new function): {}", TextAt(state_, -1)));
    Push(state_, text);
    lua_pushvalue(state_, -2);
    lua_rawset(state_, -4);
  }
  lua_remove(state_, -2);
  lua_createtable(state_, 0, 4);
  lua_pushvalue(state_, -1);
  lua_setfield(state_, -2, "_G");
  lua_getfield(state_, LUA_REGISTRYINDEX, kGlobalsMetatable);
  lua_setmetatable(state_, -2);
  lua_pushvalue(state_, -1);
  lua_setfenv(state_, -3);
}

void Sandbox::Charge(uint64_t instructions) {
  StopIfStopped();
  if (instructions > instructions_left() || SteadyNow() > deadline_) {
    Stop(absl::ResourceExhaustedError(
        fmt::format("it runs for over redis.max_script_instructions, {}", limits_.instructions)));
  }
  instructions_ += instructions;
}

void Sandbox::Stop(absl::Status why) {
  stopped_.Update(std::move(why));
  lua_pushnil(state_);
  lua_error(state_);
  std::abort();
}

void Sandbox::StopIfStopped() {
  if (!stopped_.ok()) Stop(stopped_);
}

void Raise(lua_State* state, std::string_view message) {
  luaL_where(state, 1);
  Push(state, message);
  lua_concat(state, 2);
  lua_error(state);
  std::abort();
}

void Push(lua_State* state, std::string_view text) {
  lua_pushlstring(state, text.empty() ? "" : text.data(), text.size());
}

std::string_view TextAt(lua_State* state, int index) {
  size_t size = 0;
  const char* const text = luaL_checklstring(state, index, &size);
  return {text, size};
}

}  // namespace weir::redis
