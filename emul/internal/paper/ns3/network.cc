// An 802.11b ad-hoc network on ns-3 that forwards constant-bit-rate flows along
// routes that it is told. It makes no routing decision of its own.
//
// It reads commands from standard input, one a line; times are nanoseconds and
// nodes, flows and packets are small integers:
//
//   node X Y                             add a node; positions are in metres
//   link A B DBM COS SIN OMEGA           A and B hear each other, at
//                                        DBM + COS*cos(OMEGA*t) + SIN*sin(OMEGA*t)
//   flow FROM TO START INTERVAL COUNT BYTES
//   start SEED QUEUE NOISE_DBM           build the radios
//   send TIME NODE TO PACKET BYTES       a routing packet; TO -1 is broadcast
//   route TIME NODE SINK VIA             VIA -1 removes the route
//   read TIME NODE                       report the node's radio
//   run TIME                             simulate up to TIME, then say "done"
//
// and reports on standard output:
//
//   heard TIME NODE FROM PACKET
//   radio TIME NODE QUEUE {STATION SIGNAL_DBM BACKLOG SENT RETRIES FAILED}...
//   generated | forwarded | delivered DELAY HOPS | unroutable | looped | overflowed
//   done

#include <ns3/adhoc-wifi-mac.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/frame-exchange-manager.h>
#include <ns3/node-container.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/wifi-mac-helper.h>
#include <ns3/wifi-mac-queue.h>
#include <ns3/wifi-net-device.h>
#include <ns3/yans-wifi-helper.h>
#include <ns3/yans-wifi-phy.h>

#include <cmath>
#include <cstdlib>
#include <iostream>
#include <map>
#include <string>
#include <vector>

using namespace ns3;

namespace {

// The two EtherTypes set aside for experiments.
constexpr uint16_t kRouting = 0x88b5;
constexpr uint16_t kData = 0x88b6;
constexpr uint32_t kHopLimit = 64;
constexpr int kNobody = -1;
// Thermal noise in the 22 MHz of an 802.11b channel.
constexpr double kThermalNoiseDbm = -100.55;

// Label is the start of every packet; the rest is padding.
struct Label {
    int64_t born;
    uint32_t id; // of a routing packet, or of a data packet's sink
    uint32_t hops;
};

struct Link {
    double dbm, cos, sin, omega;

    double Signal() const {
        double phase = omega * Simulator::Now().GetSeconds();
        return dbm + cos * std::cos(phase) + sin * std::sin(phase);
    }
};

struct Station {
    Link link{};
    bool heard = false;
    double signalDbm = 0;
    uint64_t sent = 0, retries = 0, failed = 0;
};

struct Place : ConstantPositionMobilityModel {
    int index = 0;
};

struct Host {
    Ptr<Place> place;
    Ptr<WifiNetDevice> device;
    Ptr<WifiMacQueue> queue;
    std::map<int, Station> stations;
    std::map<int, int> routes;
};

std::vector<Host> hosts;

struct LinkTable : PropagationLossModel {
    double DoCalcRxPower(double, Ptr<MobilityModel> a, Ptr<MobilityModel> b) const override {
        return hosts[StaticCast<Place>(a)->index].stations.at(StaticCast<Place>(b)->index).link.Signal();
    }

    int64_t DoAssignStreams(int64_t) override { return 0; }
};

Mac48Address AddressOf(int node) {
    if (node == kNobody) {
        return Mac48Address::GetBroadcast();
    }
    uint8_t bytes[6] = {2, 0, 0, 0, uint8_t(node >> 8), uint8_t(node)};
    Mac48Address address;
    address.CopyFrom(bytes);
    return address;
}

int NodeAt(Mac48Address address) {
    uint8_t bytes[6];
    address.CopyTo(bytes);
    return bytes[4] << 8 | bytes[5];
}

int64_t NowNs() { return Simulator::Now().GetNanoSeconds(); }

void Transmit(int node, int to, uint16_t type, Label label, uint32_t bytes) {
    auto packet = Create<Packet>(reinterpret_cast<const uint8_t*>(&label), sizeof label);
    packet->AddPaddingAtEnd(bytes - sizeof label);
    hosts[node].device->Send(packet, AddressOf(to), type);
}

void Forward(int node, Label label, uint32_t bytes) {
    Host& host = hosts[node];
    auto route = host.routes.find(label.id);
    if (int(label.id) == node) {
        std::cout << "delivered " << NowNs() - label.born << ' ' << label.hops << '\n';
    } else if (route == host.routes.end() || route->second == kNobody) {
        std::cout << "unroutable\n";
    } else if (label.hops++ == kHopLimit) {
        std::cout << "looped\n";
    } else if (host.queue->GetNPackets() >= host.queue->GetMaxSize().GetValue()) {
        std::cout << "overflowed\n";
    } else {
        std::cout << "forwarded\n";
        Transmit(node, route->second, kData, label, bytes);
    }
}

bool Receive(Ptr<NetDevice> device, Ptr<const Packet> packet, uint16_t type, const Address& sender) {
    int node = device->GetNode()->GetId();
    int from = NodeAt(Mac48Address::ConvertFrom(sender));
    Station& station = hosts[node].stations.at(from);
    station.heard = true;
    station.signalDbm = station.link.Signal();

    Label label;
    packet->CopyData(reinterpret_cast<uint8_t*>(&label), sizeof label);
    if (type == kData) {
        Forward(node, label, packet->GetSize());
    } else {
        std::cout << "heard " << NowNs() << ' ' << node << ' ' << from << ' ' << label.id << '\n';
    }
    return true;
}

void ReportRadio(int node) {
    const Host& host = hosts[node];
    uint32_t waiting = host.queue->GetNPackets();
    std::cout << "radio " << NowNs() << ' ' << node << ' ' << waiting;
    for (const auto& [peer, s] : host.stations) {
        if (s.heard) {
            uint32_t backlog = waiting ? host.queue->GetNPackets({WIFI_DATA_QUEUE, AddressOf(peer), WIFI_TID_UNDEFINED}) : 0;
            std::cout << ' ' << peer << ' ' << std::lround(s.signalDbm) << ' ' << backlog << ' ' << s.sent << ' '
                      << s.retries << ' ' << s.failed;
        }
    }
    std::cout << '\n';
}

void CountAcknowledged(int node, Ptr<const WifiMpdu> frame) {
    hosts[node].stations.at(NodeAt(frame->GetHeader().GetAddr1())).sent++;
}

void CountRetry(int node, Mac48Address to) { hosts[node].stations.at(NodeAt(to)).retries++; }

void CountFailure(int node, Mac48Address to) {
    Station& station = hosts[node].stations.at(NodeAt(to));
    station.sent++;
    station.failed++;
    station.retries--; // ns-3 has reported the last attempt as one to be retried
}

Ptr<YansWifiChannel> NewChannel() {
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(CreateObject<LinkTable>());
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    return channel;
}

void Start(uint64_t seed, uint32_t queuePackets, double noiseDbm) {
    RngSeedManager::SetRun(seed);
    NodeContainer nodes(hosts.size());
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211b);
    StringValue rate("DsssRate1Mbps");
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate, "ControlMode", rate);
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    YansWifiPhyHelper phy;
    phy.Set("RxNoiseFigure", DoubleValue(noiseDbm - kThermalNoiseDbm));
    // By default a frame below -82 dBm is ignored whatever the noise is.
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(noiseDbm));

    // Each radio sends on a channel object that holds only those in its range,
    // which spares ns-3 an event for every other node on every frame.
    std::vector<Ptr<YansWifiChannel>> channels;
    NetDeviceContainer devices;
    for (int i = 0; i < int(hosts.size()); i++) {
        Host& host = hosts[i];
        nodes.Get(i)->AggregateObject(host.place);
        channels.push_back(NewChannel());
        phy.SetChannel(channels.back());
        host.device = DynamicCast<WifiNetDevice>(wifi.Install(phy, mac, nodes.Get(i)).Get(0));
        devices.Add(host.device);
        host.device->SetAddress(AddressOf(i));
        host.device->GetMac()->GetFrameExchangeManager()->SetAddress(AddressOf(i));
        host.device->SetReceiveCallback(MakeCallback(Receive));
        host.queue = host.device->GetMac()->GetTxopQueue(AC_BE_NQOS);
        host.queue->SetMaxSize(QueueSize(PACKETS, queuePackets));
        host.queue->SetMaxDelay(Hours(1));
        host.device->GetMac()->TraceConnectWithoutContext("AckedMpdu", MakeBoundCallback(CountAcknowledged, i));
        auto manager = host.device->GetRemoteStationManager();
        manager->TraceConnectWithoutContext("MacTxDataFailed", MakeBoundCallback(CountRetry, i));
        manager->TraceConnectWithoutContext("MacTxFinalDataFailed", MakeBoundCallback(CountFailure, i));
    }
    for (size_t i = 0; i < hosts.size(); i++) {
        for (const auto& station : hosts[i].stations) {
            channels[i]->Add(DynamicCast<YansWifiPhy>(hosts[station.first].device->GetPhy()));
        }
    }
    wifi.AssignStreams(devices, 0);
}

template <typename T> T Read() {
    T value;
    if (!(std::cin >> value)) {
        std::cerr << "a command lacks an argument\n";
        std::exit(1);
    }
    return value;
}

int ReadInt() { return Read<int>(); }

Time ReadDelay() { return NanoSeconds(Read<int64_t>() - NowNs()); }

void AddNode() {
    auto place = CreateObject<Place>();
    place->index = hosts.size();
    double x = Read<double>(), y = Read<double>();
    place->SetPosition({x, y, 0});
    hosts.emplace_back().place = place;
}

void AddLink() {
    int a = ReadInt(), b = ReadInt();
    Link link{Read<double>(), Read<double>(), Read<double>(), Read<double>()};
    hosts.at(a).stations[b].link = hosts.at(b).stations[a].link = link;
}

void AddFlow() {
    int from = ReadInt();
    uint32_t to = ReadInt();
    Time at = ReadDelay(), interval = NanoSeconds(Read<int64_t>());
    int count = ReadInt(), bytes = ReadInt();
    for (int i = 0; i < count; i++, at += interval) {
        Simulator::Schedule(at, [=] {
            std::cout << "generated\n";
            Forward(from, {NowNs(), to, 0}, bytes);
        });
    }
}

void Execute(const std::string& command) {
    if (command == "node") {
        AddNode();
    } else if (command == "link") {
        AddLink();
    } else if (command == "flow") {
        AddFlow();
    } else if (command == "start") {
        uint64_t seed = Read<uint64_t>();
        int queue = ReadInt();
        Start(seed, queue, Read<double>());
    } else if (command == "send") {
        Time delay = ReadDelay();
        int node = ReadInt(), to = ReadInt();
        uint32_t id = ReadInt(), bytes = ReadInt();
        Simulator::Schedule(delay, [=] { Transmit(node, to, kRouting, {0, id, 0}, bytes); });
    } else if (command == "route") {
        Time delay = ReadDelay();
        int node = ReadInt(), sink = ReadInt(), via = ReadInt();
        Simulator::Schedule(delay, [=] { hosts.at(node).routes[sink] = via; });
    } else if (command == "read") {
        Time delay = ReadDelay();
        Simulator::Schedule(delay, ReportRadio, ReadInt());
    } else if (command == "run") {
        Simulator::Stop(ReadDelay());
        Simulator::Run();
        std::cout << "done" << std::endl;
    } else {
        std::cerr << "unknown command " << command << '\n';
        std::exit(1);
    }
}

} // namespace

int main() {
    std::ios::sync_with_stdio(false);
    std::cin.tie(nullptr);
    for (std::string command; std::cin >> command;) {
        Execute(command);
    }
    Simulator::Destroy();
}
