#include "kernels/receivers/linear/bases.h"

namespace gr::mamimo {

std::shared_ptr<const ChannelBasis> Bases::over(int first, int subcarriers) const {
  constexpr int kStep = kBlockSubcarriers;
  const int fewest = count_over(subcarriers);
  const int width = std::min(subcarriers, round_up((subcarriers + fewest - 1) / fewest, kStep));
  const int count = (subcarriers + width - 1) / width, last = subcarriers - width;
  const WindowShape& shape = windows.at(width);
  const auto own = ramp.begin() + first;
  ChannelBasis basis{shape.rank, {}, {0}, shape.basis, {own, own + subcarriers}, shape.even};
  for (int i = 0; i < count; ++i) {
    const int start =
        i + 1 < count ? std::min(last, (2 * i * last / (count - 1) + kStep) / (2 * kStep) * kStep)
                      : last;
    if (i) basis.bounds.push_back((basis.starts.back() + width + start) / 2);
    basis.starts.push_back(start);
  }
  basis.bounds.push_back(subcarriers);
  return std::make_shared<ChannelBasis>(std::move(basis));
}

}  // namespace gr::mamimo
