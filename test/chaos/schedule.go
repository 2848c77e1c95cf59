package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/testenv"
	"github.com/quotagate/quotagate/internal/testenv/fault"
)

// cause is why a fault may lose units.
type cause uint8

const (
	harmless cause = iota
	killed         // a gateway died
	cutOff         // a gateway could not renew its leases
	failover       // a replica became the primary
	causes
)

const allGateways = -1

// incident is a fault as it happened. Faults do not overlap, so that each loss has one cause.
type incident struct {
	name    string
	cause   cause
	gateway int
	// begin is when the fault struck, and end when it could do no more harm.
	begin, end time.Duration
}

// director plays the faults.
type director struct {
	*stage
	random *rand.Rand
	now    *incident
}

type scene struct {
	name string
	play func(*director)
}

func (s *stage) scenes(short bool) []scene {
	scenes := []scene{
		{"kill a gateway", (*director).killGateway},
		{"stop a gateway", func(d *director) { d.pickGateway().Restart() }},
		{"reload a gateway", func(d *director) { d.pickGateway().Reload(d.config) }},
		{"freeze a gateway", func(d *director) { freeze(d.pickGateway().Process, 700*time.Millisecond) }},
		{"freeze Redis", func(d *director) { freeze(d.pickPrimary().Process, 900*time.Millisecond) }},
		{"restart Redis", func(d *director) { d.pickPrimary().Restart() }},
		{"flush scripts", func(d *director) { fault.Do(d.t, d.pickPrimary(), "SCRIPT", "FLUSH") }},
		{"drop replies", (*director).dropReplies},
	}
	if !short {
		scenes = append(scenes, scene{"freeze a gateway past its lease", func(d *director) {
			d.now.cause = cutOff
			freeze(d.pickGateway().Process, lease+2*time.Second)
		}})
	}
	if s.topology != "redis" {
		scenes = append(scenes, scene{"kill a primary whose replica lags", func(d *director) { d.killPrimary(replicaLag) }})
	}
	if s.topology != "redis" && !short {
		scenes = append(scenes, scene{"kill a primary", func(d *director) { d.killPrimary(0) }},
			scene{"fail over by command", (*director).failOver})
	}
	if s.topology == "cluster" {
		scenes = append(scenes, scene{"reshard", (*director).reshard})
	}
	return scenes
}

// play goes through all scenes in a seeded order, and again until enough requests have been sent.
func (s *stage) play(opt options) (incidents []incident) {
	d := &director{stage: s, random: rand.New(rand.NewPCG(opt.seed, 2))}
	scenes := s.scenes(opt.short)
	d.awaitRecovery()
	for n := 0; !s.load.stopped.Load() && (n < len(scenes) || s.load.sent.Load() < int64(opt.requests)); n++ {
		if n%len(scenes) == 0 {
			// The kill stays first, so that its leases run out during the other scenes.
			rest := scenes[1:]
			d.random.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
		}
		if opt.short {
			time.Sleep(200 * time.Millisecond)
		} else {
			time.Sleep(2 * time.Second)
		}
		incidents = append(incidents, d.playScene(scenes[n%len(scenes)]))
	}
	return incidents
}

func (d *director) playScene(sc scene) incident {
	primaries := d.redis.Primaries()
	d.now = &incident{name: sc.name, gateway: allGateways, begin: d.load.now()}
	sc.play(d)
	d.awaitRecovery()
	if d.now.end == 0 {
		d.now.end = d.load.now()
	}
	// A busy machine can turn a short fault into a failover that nobody asked for.
	if d.now.cause != failover && !slices.Equal(primaries, d.redis.Primaries()) {
		d.now.name, d.now.cause, d.now.gateway, d.now.end = sc.name+" (and a failover)", failover, allGateways, d.load.now()
	}
	log.Printf("%s: %s, %.1f s; %d requests so far", d.topology, d.now.name, (d.load.now() - d.now.begin).Seconds(), d.load.sent.Load())
	return *d.now
}

// awaitRecovery waits until each primary has its replica back, and each gateway answers a run of requests.
func (d *director) awaitRecovery() {
	if d.topology != "redis" {
		testenv.WaitFor(d.t, "half of the nodes to be replicas", func() error {
			if n := len(d.redis.Primaries()); n != len(d.redis.Nodes)/2 {
				return fmt.Errorf("%d are primaries", n)
			}
			return nil
		})
		for _, primary := range d.redis.Primaries() {
			fault.ReplicaOf(d.t, d.redis, primary)
		}
	}
	for g := range d.load.streaks {
		d.load.streaks[g].Store(0)
	}
	for g := range d.load.streaks {
		testenv.WaitFor(d.t, "the gateways to serve", func() error {
			if d.load.streaks[g].Load() < 40 && !d.load.stopped.Load() {
				return fmt.Errorf("gateway %d still fails", g)
			}
			return nil
		})
	}
}

func (d *director) pickGateway() *testenv.Gateway {
	d.now.gateway = d.random.IntN(gatewayCount)
	return d.gateways[d.now.gateway]
}

func (d *director) pickPrimary() *testenv.Node {
	primaries := d.redis.Primaries()
	return primaries[int(d.random.Uint32()>>1)%len(primaries)]
}

func freeze(p *testenv.Process, span time.Duration) {
	p.Freeze()
	time.Sleep(span)
	p.Thaw()
}

func (d *director) killGateway() {
	g := d.pickGateway()
	d.now.cause, d.now.begin = killed, d.load.now()
	g.Kill()
	d.now.end = d.load.now()
	g.Start()
}

// dropReplies has Redis run commands whose replies never arrive.
func (d *director) dropReplies() {
	for range 3 {
		if d.proxy != nil {
			d.proxy.DropReplies()
			time.Sleep(120 * time.Millisecond)
			d.proxy.Mend()
		} else {
			d.cutBeforeReplies(d.pickPrimary())
		}
		time.Sleep(150 * time.Millisecond)
	}
}

// cutBeforeReplies lets commands pile up at a frozen Redis with a CLIENT KILL behind them.
// Redis runs all that it has read before it writes any reply.
func (d *director) cutBeforeReplies(node *testenv.Node) {
	fault.Do(d.t, node, "PING")
	// Until Redis polls again, this connection stays first among the ready ones, and the kill would come before the commands.
	time.Sleep(20 * time.Millisecond)
	node.Freeze()
	time.Sleep(120 * time.Millisecond)
	time.AfterFunc(20*time.Millisecond, node.Thaw)
	fault.Do(d.t, node, "CLIENT", "KILL", "TYPE", "normal")
}

// replicaLag is how much a lagging replica misses.
const replicaLag = 300 * time.Millisecond

func (d *director) killPrimary(lag time.Duration) {
	primary := d.pickPrimary()
	replica := fault.ReplicaOf(d.t, d.redis, primary)
	d.awaitKnown(replica)
	d.now.cause, d.now.begin = failover, d.load.now()
	if lag > 0 {
		fault.Detach(d.t, primary, replica)
		time.Sleep(lag)
	}
	primary.Kill()
	replica.Thaw()
	fault.AwaitPromotion(d.t, replica)
	d.awaitSentinels(replica)
	primary.Restart()
	d.demote(primary, replica)
}

func (d *director) failOver() {
	primary := d.pickPrimary()
	replica := fault.ReplicaOf(d.t, d.redis, primary)
	d.awaitKnown(replica)
	d.now.cause, d.now.begin = failover, d.load.now()
	if d.topology == "sentinel" {
		d.redis.Failover()
	} else {
		fault.Do(d.t, replica, "CLUSTER", "FAILOVER")
	}
	fault.AwaitPromotion(d.t, replica)
	d.awaitSentinels(replica)
	d.demote(primary, replica)
}

// awaitKnown waits until all of a Cluster knows a replica as one, since only then would it get their votes.
func (d *director) awaitKnown(replica *testenv.Node) {
	if d.topology != "cluster" {
		return
	}
	for _, node := range d.redis.Primaries() {
		testenv.WaitFor(d.t, "the cluster to know a replica", func() error {
			for _, span := range fault.Spans(node) {
				if len(span.Nodes) > 1 && span.Nodes[1].Addr == replica.Addr {
					return nil
				}
			}
			return fmt.Errorf("%s does not list %s", node.Addr, replica.Addr)
		})
	}
}

func (d *director) awaitSentinels(primary *testenv.Node) {
	for _, sentinel := range d.redis.Sentinels {
		testenv.WaitFor(d.t, "the sentinels to agree", func() error {
			addr, err := sentinel.Client.Do(context.Background(), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", testenv.MasterName).StringSlice()
			if err == nil && addr[1] != testenv.Port(primary.Addr) {
				return errors.New("one names the old primary")
			}
			return err
		})
	}
}

// demote does at once what the sentinels would do after about ten seconds.
func (d *director) demote(old, primary *testenv.Node) {
	if d.topology == "sentinel" {
		fault.Do(d.t, old, "REPLICAOF", "127.0.0.1", testenv.Port(primary.Addr))
		fault.Do(d.t, old, "CONFIG", "REWRITE")
	}
}

// reshard moves the slots of a few accounts. It finds them by their keys, as an operator would.
func (d *director) reshard() {
	for range 3 {
		ledger := meter.AccountOf("", d.accounts[d.random.IntN(accountCount)].name)
		for _, node := range d.redis.Primaries() {
			if keys := node.Client.Keys(context.Background(), "*:limits:"+ledger).Val(); len(keys) > 0 {
				fault.MoveSlot(d.t, d.redis, fault.SlotOf(d.t, d.redis, keys[0]))
				break
			}
		}
	}
}
