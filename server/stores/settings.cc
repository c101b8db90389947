#include "server/stores/settings.h"

#include "server/stores/pooled_store.h"
#include "server/stores/sqlite/driver.h"

namespace weir {
namespace {

std::unique_ptr<Driver> DriverFor(const StoreSettings& settings) {
  return std::visit([](const auto& kind) { return MakeDriver(kind); }, settings);
}

}  // namespace

std::string LocationOf(const StoreSettings& settings) { return DriverFor(settings)->Location(); }

std::unique_ptr<Store> MakeStore(const StoreSettings& settings) {
  return MakePooledStore(DriverFor(settings));
}

}  // namespace weir
