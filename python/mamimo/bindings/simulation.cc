#include "blocks/link/simulation.h"

#include "bindings.h"
#include "kernels/sim/radios.h"

namespace gr::mamimo {
namespace {

ChannelDraw draw_of(const py::handle& given) {
  const auto amplitudes = given.attr("amplitudes").cast<Array<Complex>>();
  const auto filters = given.attr("filters").cast<Array<float>>();
  ChannelDraw draw;
  draw.users = amplitudes.shape(0), draw.paths = amplitudes.shape(1);
  draw.tones = amplitudes.shape(2), draw.taps = filters.shape(2);
  draw.lookahead = given.attr("lookahead").cast<int>();
  draw.delays = flat<int>(given.attr("whole_delays"));
  draw.filters = flat<float>(filters);
  draw.amplitudes = rows_of(amplitudes);
  draw.cosines = flat<double>(given.attr("cosines"));
  if (const py::object track = given.attr("track"); !track.is_none()) {
    require(draw.tones > 1, "a track needs two snapshots");
    draw.origin = track.attr("origin").cast<double>();
    draw.per_turn = track.attr("per_turn").cast<double>();
  }
  return draw;
}

std::shared_ptr<Channel> drawn_channel(const py::handle& draw, double doppler, float noise,
                                       uint64_t seed) {
  return std::make_shared<Channel>(draw_of(draw), doppler, noise, seed);
}

std::shared_ptr<ImpairedChannel> impaired_of(const py::handle& draw, double doppler, float noise,
                                             uint64_t seed, const py::handle& given) {
  const auto complexes = [&](const char* name) { return flat<Complex>(given.attr(name)); };
  const auto floats = [&](const char* name) { return flat<float>(given.attr(name)); };
  RadioPlan plan;
  plan.images = complexes("images"), plan.leaks = complexes("leaks");
  plan.shaping = complexes("shaping"), plan.tones = complexes("tones");
  plan.antenna_images = complexes("antenna_images");
  plan.saturation = floats("saturation"), plan.levels = floats("levels");
  plan.signal = floats("signal"), plan.interference = floats("interference");
  plan.offsets = flat<double>(given.attr("offsets"));
  plan.tone_cycles = flat<double>(given.attr("tone_cycles"));
  if (!given.attr("others").is_none()) plan.others = draw_of(given.attr("others"));
  plan.walk = given.attr("walk").cast<double>(), plan.bits = given.attr("bits").cast<int>();
  plan.burst = given.attr("burst").cast<int>(), plan.period = given.attr("period").cast<int>();
  return std::make_shared<ImpairedChannel>(draw_of(draw), doppler, noise, seed, std::move(plan));
}

Array<Complex> propagate(Channel& self, const Array<Complex>& sent, std::optional<int> count) {
  require(sent.ndim() == 2 && sent.shape(1) == self.users(), "the signal must be [sample, user]");
  const int available = sent.shape(0), wanted = count.value_or(available);
  require(wanted >= 0 && wanted <= available, "the count must be within the signal");
  Array<Complex> received({wanted, self.antennas()});
  Complex* out = received.mutable_data();
  {
    const py::gil_scoped_release release;
    self.run(sent.data(), available, wanted, out);
  }
  return received;
}

}  // namespace

void bind_simulation(py::module& m) {
  py::class_<Channel, std::shared_ptr<Channel>>(m, "Channel")
      .def(py::init(&drawn_channel))
      .def("run", &propagate, "sent"_a, "count"_a = py::none())
      .def("set_noise", &Channel::set_noise)
      .def("set_doppler", &Channel::set_doppler);
  py::class_<ImpairedChannel, Channel, std::shared_ptr<ImpairedChannel>>(m, "ImpairedChannel")
      .def(py::init(&impaired_of))
      .def("set_levels", &ImpairedChannel::set_levels);
  m.def("channel_block", py::overload_cast<std::shared_ptr<Channel>>(&make_block));
}

}  // namespace gr::mamimo
