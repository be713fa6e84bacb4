// Plug-ins that make the mistake which their option names.
#include <gnuradio/mamimo/plugin.h>

#include <cmath>
#include <stdexcept>

using namespace gr::mamimo;

struct BadEstimator : Estimator {
  explicit BadEstimator(const PluginSetup& setup)
      : Estimator(setup.frame), fault(setup.options.at("fault")) {}
  int max_terms() const override { return fault == "terms" ? 0 : 1; }
  void run(const Rows&, const Band&, Estimate& estimate) override {
    if (fault == "throw") throw std::runtime_error("out of luck");
    if (fault == "nan") estimate.rows.view().set(0, 0, NAN);
    if (fault == "size") estimate.rows.resize(1, 1);
  }
  const std::string fault;
};

// Takes user K from antenna K.
struct Direct : Equalizer {
  explicit Direct(const PluginSetup& setup)
      : Equalizer(setup.frame), shrinks(setup.number("shrinks", 0)) {}
  void run(const Rows& grid, const Band&, Symbols& out) override {
    for (int user = 0; user < out.users; ++user) {
      for (int i = 0; i < grid.count(); ++i)
        out.set(user, i / out.subcarriers, i % out.subcarriers, grid.view().at(i, user), 100);
    }
    if (shrinks) out.sinr.clear();
  }
  const bool shrinks;
};

MAMIMO_PLUGIN(BadEstimator, "fault");
MAMIMO_PLUGIN(Direct, "shrinks");
extern "C" const PluginEntry mamimo_plugin_Old{kPluginInterface - 1, PluginEntry::estimator, "",
                                               nullptr};
