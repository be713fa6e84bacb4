#pragma once

#include <string_view>
#include <vector>

namespace gr::mamimo {

// For unordered maps whose keys are long vectors of whole numbers.
struct BytesHash {
  size_t operator()(const std::vector<int>& key) const {
    return std::hash<std::string_view>()(
        {reinterpret_cast<const char*>(key.data()), sizeof(int) * key.size()});
  }
};

}  // namespace gr::mamimo
