// 802.11p broadcast on a ring road in ns-3 3.37. benchmarks/ns3_agreement.py builds and runs it.
//
// Each seed is a new road, with new places and phases, and prints one line of JSON: the busy
// ratio, the mean wait for the channel, and for each distance the frames offered and received.
// With a platoon these are of its cars alone, and otherwise of all cars.
#include "ns3/core-module.h"
#include "ns3/mobility-module.h"
#include "ns3/network-module.h"
#include "ns3/propagation-module.h"
#include "ns3/wave-mac-helper.h"
#include "ns3/wifi-80211p-helper.h"
#include "ns3/wifi-module.h"

#include <cmath>
#include <iostream>
#include <map>
#include <sstream>
#include <vector>

using namespace ns3;

namespace {

struct Settings {
    double ring = 1000, density = 100, rate = 10, power = 20, jitter = 0.001;
    double spacing = 25, platoonRate = 10;
    uint32_t bytes = 300, platoon = 0, seeds = 1;
    std::vector<double> distances;
} settings;

// One period at 10 Hz is measured. A second would mostly repeat the first one's collisions.
const double START = 0.02, END = 0.12, STOP = 0.135, PROBE_INTERVAL = 0.000211;

double Distance(Ptr<MobilityModel> a, Ptr<MobilityModel> b) {
    Vector apart = a->GetPosition() - b->GetPosition();
    return std::max(1.0, std::hypot(std::remainder(apart.x, settings.ring), apart.y));
}

class Propagation : public PropagationLossModel {
    double DoCalcRxPower(double dbm, Ptr<MobilityModel> a, Ptr<MobilityModel> b) const override {
        double metres = Distance(a, b), shape = metres < 50 ? 3 : metres < 150 ? 1.5 : 1;
        double loss = 47.86 + 20 * std::log10(metres) + 18 * std::max(0.0, std::log10(metres / 100));
        return dbm - loss + 10 * std::log10(fading->GetValue(shape, 1 / shape));
    }
    int64_t DoAssignStreams(int64_t) override { return 0; }
    Ptr<GammaRandomVariable> fading = CreateObject<GammaRandomVariable>();
};

class Flight : public PropagationDelayModel {
    Time GetDelay(Ptr<MobilityModel> a, Ptr<MobilityModel> b) const override {
        return Seconds(Distance(a, b) / 299792458);
    }
    int64_t DoAssignStreams(int64_t) override { return 0; }
};

NetDeviceContainer InstallRadios(NodeContainer cars) {
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(CreateObject<Propagation>());
    channel->SetPropagationDelayModel(CreateObject<Flight>());
    YansWifiPhyHelper phy;
    phy.SetChannel(channel);
    phy.SetErrorRateModel("ns3::TableBasedErrorRateModel");
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi",
                                  DoubleValue(-85));
    for (auto name : {"TxPowerStart", "TxPowerEnd"}) phy.Set(name, DoubleValue(settings.power));
    auto wifi = Wifi80211pHelper::Default();
    StringValue mode("OfdmRate6MbpsBW10MHz");
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", mode, "NonUnicastMode",
                                 mode);
    return wifi.Install(phy, QosWaveMacHelper::Default(), cars);
}

class Road {
  public:
    Road() {
        uint32_t others = std::lround(settings.density * settings.ring / 1000);
        cars.Create(settings.platoon + others);
        radios = InstallRadios(cars);
        measured = settings.platoon ? settings.platoon : others;
        auto random = CreateObject<UniformRandomVariable>();
        for (uint32_t car = 0; car < cars.GetN(); car++) {
            bool ours = car < settings.platoon;
            double cell = car - settings.platoon + random->GetValue();
            auto place = CreateObject<ConstantPositionMobilityModel>();
            place->SetPosition(ours ? Vector(car * settings.spacing, -4, 0)
                                    : Vector(cell * settings.ring / others, 4 * (car % 6), 0));
            cars.Get(car)->AggregateObject(place);
            radios.Get(car)->SetReceiveCallback(MakeCallback(&Road::Receive, this));
            Phy(car)->TraceConnectWithoutContext("PhyTxBegin", MakeCallback(&Road::Begin, this));
            double period = 1 / (ours ? settings.platoonRate : settings.rate);
            for (double time = random->GetValue(0, period); time < STOP; time += period)
                Simulator::ScheduleWithContext(
                    car, Seconds(time + random->GetValue(0, settings.jitter)), &Road::Send, this, car);
        }
        for (double time = START; time < END; time += PROBE_INTERVAL)
            Simulator::Schedule(Seconds(time), &Road::Probe, this);
    }

    void Print() const {
        std::cout << "{\"busy\":" << busy / probes << ",\"wait\":" << waited / begun;
        for (auto [name, counts] : {std::pair("offered", offered), std::pair("received", received)}) {
            std::cout << ",\"" << name << "\":[";
            for (size_t n = 0; n < counts.size(); n++) std::cout << (n ? "," : "") << counts[n];
            std::cout << "]";
        }
        std::cout << "}" << std::endl;
    }

  private:
    Ptr<WifiPhy> Phy(uint32_t car) { return DynamicCast<WifiNetDevice>(radios.Get(car))->GetPhy(); }

    void Count(std::vector<int>& counts, uint32_t sender, uint32_t receiver) {
        if (receiver == sender || receiver >= measured) return;
        double metres = Distance(cars.Get(sender)->GetObject<MobilityModel>(),
                                 cars.Get(receiver)->GetObject<MobilityModel>());
        for (size_t n = 0; n < counts.size(); n++)
            counts[n] += std::abs(metres - settings.distances[n]) <= 5;
    }

    void Send(uint32_t car) {
        auto packet = Create<Packet>(settings.bytes);
        double now = Simulator::Now().GetSeconds();
        if (car < measured && START <= now && now < END) {
            origins[packet->GetUid()] = {car, now};
            for (uint32_t other = 0; other < measured; other++) Count(offered, car, other);
        }
        radios.Get(car)->Send(packet, Mac48Address::GetBroadcast(), 0x8947);
    }

    void Begin(Ptr<const Packet> packet, double) {
        if (auto origin = origins.find(packet->GetUid()); origin != origins.end()) {
            waited += Simulator::Now().GetSeconds() - origin->second.second;
            begun++;
        }
    }

    bool Receive(Ptr<NetDevice> radio, Ptr<const Packet> packet, uint16_t, const Address&) {
        if (auto origin = origins.find(packet->GetUid()); origin != origins.end())
            Count(received, origin->second.first, radio->GetNode()->GetId());
        return true;
    }

    void Probe() {
        for (uint32_t car = 0; car < measured; car++, probes++) busy += !Phy(car)->IsStateIdle();
    }

    NodeContainer cars;
    NetDeviceContainer radios;
    uint32_t measured;
    std::map<uint64_t, std::pair<uint32_t, double>> origins;  // a packet's sender and time
    std::vector<int> offered = std::vector<int>(settings.distances.size()), received = offered;
    double busy = 0, probes = 0, waited = 0, begun = 0;
};

}  // namespace

int main(int count, char** arguments) {
    std::string distances;
    CommandLine line;
    line.AddValue("ring", "its length, m", settings.ring);
    line.AddValue("density", "other cars a km", settings.density);
    line.AddValue("rate", "their packets a second", settings.rate);
    line.AddValue("bytes", "of payload", settings.bytes);
    line.AddValue("power", "dBm", settings.power);
    line.AddValue("platoon", "its cars", settings.platoon);
    line.AddValue("spacing", "between them, m", settings.spacing);
    line.AddValue("platoon_rate", "their packets a second", settings.platoonRate);
    line.AddValue("distances", "in m, with commas; each takes the pairs within 5 m", distances);
    line.AddValue("seeds", "how many roads", settings.seeds);
    line.Parse(count, arguments);
    std::istringstream list(distances);
    for (std::string item; std::getline(list, item, ',');)
        settings.distances.push_back(std::stod(item));

    for (uint32_t seed = 1; seed <= settings.seeds; seed++) {
        RngSeedManager::SetRun(seed);
        Road road;
        Simulator::Stop(Seconds(STOP));
        Simulator::Run();
        road.Print();
        Simulator::Destroy();
    }
}
