#pragma once

#include <string>

#include "server/drivers/settings.h"
#include "transport/address.h"
#include "transport/options.h"

namespace weir {

// This store is a plug-in that serves weir.v1.StoreService. A call counts as one request.
struct GrpcSettings final : StoreSettings {
  static constexpr std::string_view kDefaultClaimKey = ".weir-claim";

  std::string Location() const override { return "grpc:" + address.Text(); }
  std::unique_ptr<Store> MakeStore() const override;

  Address address;
  ChannelSecurity security;
  // This key's value is the claim, if the plug-in keeps none of its own.
  std::string claim_key{kDefaultClaimKey};
  bool claimed = true;  // Opening it for writing checks that a claim can be kept too.
};

}  // namespace weir
