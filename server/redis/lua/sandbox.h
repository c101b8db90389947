#pragma once

#include <lua.hpp>

#include "absl/functional/function_ref.h"
#include "base/time.h"
#include "server/redis/step.h"

// Lua is built as C++, so its errors are exceptions, and run destructors on their way.

namespace weir::redis {

// A Lua state that can reach nothing outside itself, and in which a script can leave nothing for
// the next. One thread uses it.
class Sandbox {
 public:
  // Each library is a name, and a function that pushes its table.
  using Library = std::pair<const char*, void (*)(lua_State*)>;

  explicit Sandbox(std::span<const Library> libraries);
  ~Sandbox() { lua_close(state_); }
  Sandbox(const Sandbox&) = delete;
  Sandbox& operator=(const Sandbox&) = delete;

  static Sandbox& Of(lua_State* state);

  // Runs `work` within the limits. It gives RESOURCE_EXHAUSTED if one is passed, and
  // INVALID_ARGUMENT for an error of Lua's that `work` has not caught.
  absl::Status Run(const ScriptLimits& limits, absl::FunctionRef<void(lua_State*)> work);
  // Says whether it has grown enough to be replaced.
  bool IsWorn() const;

  // The rest are for `work`, and may raise a Lua error.

  // Pushes the compiled script, and then the new table that it has for its globals.
  void PushScript(std::string_view text);
  // Counts work that was done in C++.
  void Charge(uint64_t instructions);
  // Ends the run. A script cannot catch this.
  [[noreturn]] void Stop(absl::Status why);
  void StopIfStopped();
  uint64_t instructions_left() const { return limits_.instructions - instructions_; }
  uint64_t memory_limit() const { return limits_.memory; }

 private:
  static void* Allocate(void* self, void* block, size_t old_size, size_t size);

  size_t used_ = 0;
  size_t ceiling_ = SIZE_MAX;
  ScriptLimits limits_ = {};
  uint64_t instructions_ = 0;
  Time deadline_;
  absl::Status stopped_;
  lua_State* const state_ = lua_newstate(Allocate, this);
};

[[noreturn]] void Raise(lua_State* state, std::string_view message);
void Push(lua_State* state, std::string_view text);
// The value must be a string or a number.
std::string_view TextAt(lua_State* state, int index);

// Each is defined in a file of its own.
void PushJsonLibrary(lua_State* state);
// Makes the functions of `string` and `table` that could run for long count against the limit.
void GuardLibraries(lua_State* state);

}  // namespace weir::redis
