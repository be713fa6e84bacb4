#include "kernels/stages/composition.h"

#include <stdexcept>

namespace gr::mamimo {
namespace {

LayoutPtr common_layout(const Stage& first, const Stage& second) {
  if (first.shared_layout() != second.shared_layout()) {
    throw std::invalid_argument(
        "two stages were made for different frames; give them the same one");
  }
  return first.shared_layout();
}

class EstimateThenDetect : public Equalizer {
 public:
  EstimateThenDetect(std::shared_ptr<Estimator> estimator, std::shared_ptr<Detector> detector)
      : Equalizer(common_layout(*estimator, *detector)),
        estimator_(estimator),
        detector_(detector) {}

  void run(const Rows& grid, int slot, Symbols& symbols) override {
    estimator_->run(grid, slot, estimate_);
    detector_->run(grid, estimate_, symbols);
  }

 private:
  std::shared_ptr<Estimator> estimator_;
  std::shared_ptr<Detector> detector_;
  Estimate estimate_;
};

class EqualizeThenDecode : public GridReceiver {
 public:
  EqualizeThenDecode(std::shared_ptr<Equalizer> equalizer, std::shared_ptr<Decoder> decoder)
      : GridReceiver(common_layout(*equalizer, *decoder)),
        equalizer_(equalizer),
        decoder_(decoder) {}

  void run(const Rows& grid, int slot, std::vector<TransportBlock>& blocks) override {
    equalizer_->run(grid, slot, symbols_);
    decoder_->run(symbols_, blocks);
  }

 private:
  std::shared_ptr<Equalizer> equalizer_;
  std::shared_ptr<Decoder> decoder_;
  Symbols symbols_;
};

}  // namespace

std::shared_ptr<Equalizer> make_equalizer(std::shared_ptr<Estimator> estimator,
                                          std::shared_ptr<Detector> detector) {
  return std::make_shared<EstimateThenDetect>(estimator, detector);
}

std::shared_ptr<GridReceiver> make_grid_receiver(std::shared_ptr<Equalizer> equalizer,
                                                 std::shared_ptr<Decoder> decoder) {
  return std::make_shared<EqualizeThenDecode>(equalizer, decoder);
}

}  // namespace gr::mamimo
