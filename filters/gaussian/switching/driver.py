"""The recursion of the switching model: inspect the readings, mix and predict, branch, settle, report.

The arrays are as in `gaussian.driver`. `models` and `F` have an entry for each kind of motion of each block.
"""

from filters.gaussian import kalman, lags, report, step, ud
from filters.gaussian.switching import disturbance, motions, noise, start, summary
from filters.gaussian.switching import histories as tree
from filters.gaussian.switching.layout import (
    FOLLOWER,
    HISTORIES,
    JUMP,
    STEADY,
    WARM,
    Accounts,
    Channels,
    History,
    SwitchingBlock,
    SwitchingChannel,
    SwitchingPlan,
)
from filters.gaussian.ud import MEAN, clamped
from filters.numerics import resolution
from filters.numerics.angles import whole_turns
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.records import Records
from filters.rows import DT, Array, Y

_SURPRISING = 9.0  # a squared innovation, in its variances, that lets a channel go first


@bare_kernel
def run(
    plans: Records[SwitchingPlan],
    models: Array,
    effects: Array,
    shares: Array,
    fits: Array,
    branches: Array,
    spare_c: Array,
    correlation: Array,
    work: Array,
    spare: Array,
    H: Array,
    F: Array,
    made_for: Array,
    blocks: Records[SwitchingBlock],
    channels: Records[Channels],
    histories: Records[Records[History]],
    accounts: Records[Accounts],
    beliefs: Array,
    priors: Array,
    stds: Array,
    stand_ins: Array,
    rows: Array,
    out: Array,
) -> None:
    plan, count = plans[0], len(blocks)
    kinds = len(F) // count
    for k in range(len(rows)):
        row, reply = rows[k], out[k]
        measured, reset, warming, stuck, healthy = False, False, False, False, 1.0
        for b in range(count):
            block, mine, own, held, table = blocks[b], channels[b], histories[b], accounts[b], beliefs[b]
            first = k if step.brings_matrices(plan, row) else b * kinds
            fresh = _inspect(plan, block, mine, own, held, table, row, b, count)
            if block.started:
                elapsed = disturbance.pass_time(plan, block, row[DT], fresh)
                keenest, unit = disturbance.size_disturbances(plan, block, mine, own, held, effects[b], shares)
                own_F, moves = F[b * kinds : (b + 1) * kinds], False
                for kind in range(kinds):
                    made = made_for[b * kinds + kind]
                    moves = step.transition(plan, models[first + kind], shares, row, own_F[kind], made, work)
                if elapsed > 0:
                    _predict(plan, block, mine, own, held, table, priors[b], own_F, moves, elapsed, keenest, unit, work)
            block.started, block.log_likelihood = 1, 0.0
            present = step.measurement(plan, models[first], row, b, count, mine, H)
            if present:
                _prepare(plan, block, mine, own, table, priors[b], correlation, stand_ins, H, work)
            if fresh:
                _take(plan, block, mine, own, held, table, H, fits, branches, work)
            if block.weighing and fresh and summary.is_scaled(plan, block, mine):
                start.weigh_prior(plan, block, mine, table, priors[b], spare[0], spare_c, work)
            reset |= _finish(plan, block, fresh, mine, own, held, table, H, work)
            if plan.lags:
                leader = own[block.leader]
                R = noise.variance(mine[0], held[block.leader][0], leader.likeliest) - mine[0].taint
                lags.shift(plan, block, mine[0], R, table[block.leader, plan.motions], stand_ins, H[0])
            scaled = summary.is_scaled(plan, block, mine)
            warming |= summary.states(plan, block, mine, own, held, table, stds[b], scaled, b, count, reply) and present
            if block.weighing:
                shown = table[FOLLOWER if plan.follows else block.leader, plan.motions]
                start.show_prior(plan, block, shown, priors[b], spare[0], spare_c, work, b, count, reply)
            for i in range(plan.m):
                if mine[i].present:
                    stuck |= mine[i].kind == resolution.STUCK
                    warming |= plan.learns_disturbance > 0 and max(mine[i].seen + 1, block.age) <= WARM
            measured |= present
            healthy *= report.healthy(plan, mine)
        report.verdict(reply, measured, reset, warming, stuck, healthy)


@bare_routine
def _inspect(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channels: Channels,
    histories: Records[History],
    accounts: Accounts,
    beliefs: Array,
    row: Array,
    b: int,
    count: int,
) -> bool:
    """What the readings say by themselves. True if one of them is fresh."""
    fresh = False
    for i in range(plan.m):
        channel, y, std = channels[i], row[Y + i * count + b], row[plan.std_column + i * count + b]
        if y == y:
            resolution.note(channel, y)
            stated = std * std if std == std else channel.configured
            channel.learning |= stated != stated
            channel.best = min(channel.best, stated) if stated == stated else channel.best
            channel.floor = noise.floor(channel)
            if not channel.scaled:
                start.guess_noise(plan, channel, i, accounts, beliefs, block.leader)
            R = accounts[block.leader][i].noise[histories[block.leader].likeliest]
            R = stated if stated == stated else R if 2 * channel.floor < R else 0.0
            resolution.classify(channel, R, plan.holds)
            fresh |= channel.kind == resolution.FRESH
    return fresh


@bare_routine
def _predict(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channels: Channels,
    histories: Records[History],
    accounts: Accounts,
    beliefs: Array,
    prior: Array,
    F: Array,
    moves: bool,
    elapsed: float,
    keenest: int,
    unit: float,
    work: Array,
) -> None:
    """Mixes the motions of each history, and moves each one in its own way."""
    for i in range(plan.shown, plan.n):  # a steady level has no slope
        F[STEADY, i, i] = 0.0
    for h in range(len(histories)):
        history = histories[h]
        if history.weight:
            motions.mix(plan, block, history, channels, accounts[h], h != FOLLOWER, beliefs[h], elapsed, work)
            for j in range(plan.motions if moves else 0):
                density = disturbance.density(plan, block, channels[keenest], accounts[h][keenest], j, unit)
                motions.fade_slopes(plan, beliefs[h, j], elapsed)
                kalman.predict(plan, beliefs[h, j], F[int(plan.kinds[j])], density, work)
                if block.weighing and h == block.leader and j == history.likeliest:
                    kalman.predict(plan, prior, F[STEADY], density, work)
            motions.average(plan, history, beliefs[h])


@bare_routine
def _prepare(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channels: Channels,
    histories: Records[History],
    beliefs: Array,
    prior: Array,
    correlation: Array,
    stand_ins: Array,
    H: Array,
    work: Array,
) -> None:
    if plan.period:
        step.turn_towards(plan, channels, prior)
        for h in range(len(histories)):
            for i in range(plan.m if histories[h].weight else 0):  # its motions turn as one, since they are mixed
                turn = whole_turns(channels[i].y - beliefs[h, plan.motions, MEAN, i], plan.period)
                for j in range(plan.motions + 1 if channels[i].present else 0):
                    beliefs[h, j, MEAN, i] += turn
    shown = beliefs[FOLLOWER if plan.follows else block.leader, plan.motions]
    step.note_innovations(plan, channels, shown, H, work)
    if plan.correlated:
        step.decorrelate(plan, channels, correlation, H, work)
    if plan.lags and not plan.follows:
        lags.stand_in(channels[0], shown, stand_ins, H[0])


@bare_routine
def _take(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channels: Channels,
    histories: Records[History],
    accounts: Accounts,
    beliefs: Array,
    H: Array,
    fits: Array,
    branches: Array,
    work: Array,
) -> None:
    """The signal can jump only before a sample. So a surprising channel goes first, and the others vote on it."""
    first, most, voters = -1, _SURPRISING, 0
    for i in range(plan.m):
        channel, account = channels[i], accounts[block.leader][i]
        if channel.present and channel.kind == resolution.FRESH:
            square = channel.innovation**2 / noise.variance(channel, account, histories[block.leader].likeliest)
            voters += 1
            if first < 0 or square > most:
                first, most = i, max(most, square)
    for h in range(HISTORIES):
        histories[h].earlier_faults, histories[h].faults = histories[h].faults, 0
    for turn in range(plan.m):
        i = (first + turn) % plan.m
        channel = channels[i]
        if channel.present and channel.kind == resolution.FRESH:
            tree.take(plan, block, channel, i, voters, histories, accounts, beliefs, H[i], fits, branches, work)
            voters = 0
            if plan.follows:
                _follow(plan, block, channel, i, histories, accounts, beliefs, H[i], work)
    block.total_log_likelihood += block.log_likelihood
    block.waited = 0.0


@bare_routine
def _follow(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channel: SwitchingChannel,
    i: int,
    histories: Records[History],
    accounts: Accounts,
    beliefs: Array,
    c: Array,
    work: Array,
) -> None:
    """Kalman's update, whatever the reading, with the noise and the motions of the leader."""
    leader, learned, own = histories[block.leader], accounts[block.leader][i], accounts[FOLLOWER][i]
    settled = 0  # the likeliest motion whose noise is more than a proposal
    for j in range(plan.renewing):
        settled = j if leader.motions[j] > leader.motions[settled] else settled
    R = max(learned.noise[settled], channel.floor)
    for j in range(plan.motions):
        growth = clamped(R / max(own.noise[j], channel.floor))
        noise.reweigh(channel, float(channel.seen), growth, beliefs[FOLLOWER, j])
        own.stretch, histories[FOLLOWER].blind = learned.stretch, 0.0
        own.noise[j], histories[FOLLOWER].motions[j] = R, leader.motions[j]
        kalman.update(beliefs[FOLLOWER, j], c, channel.y, noise.variance(channel, own, j), work)


@bare_routine
def _finish(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    fresh: bool,
    channels: Channels,
    histories: Records[History],
    accounts: Accounts,
    beliefs: Array,
    H: Array,
    work: Array,
) -> bool:
    """Collapses and settles the histories, and judges the channels. True if the filter has re-acquired."""
    broken = False
    for i in range(plan.m):  # an estimate that is too far out for any jump to bring it back
        far = abs(channels[i].innovation)
        broken |= far * far > ud.LARGEST and far > 2 * abs(channels[i].y)
    for h in range(len(histories)):
        if histories[h].weight:
            motions.collapse(plan, histories[h], beliefs[h], work)
            if ud.overflowed(beliefs[h, plan.motions]):
                broken |= h == block.leader or h == FOLLOWER
                histories[h].weight = 0.0
    if broken or not histories[block.leader].weight > 0:
        start.start_again(plan, block, channels, histories, accounts, beliefs, H, work)
        return True
    reacquired = jumped = False
    if fresh:
        tree.settle(plan, block, histories, accounts, beliefs)
        leader = histories[block.leader]
        motions.note_habits(plan, block, leader)
        reacquired, block.faults = leader.earlier_faults < block.faults and leader.departed > 0, leader.faults
        leader.departed = 0
    for i in range(plan.m):
        if channels[i].present:
            tree.judge(plan, block, channels[i], i, histories, accounts)
            if channels[i].judged and plan.n > plan.shown:
                fitted = ud.dot(beliefs[block.leader, plan.motions, MEAN], H[i], plan.n)
                disturbance.note_move(plan, channels[i], fitted, accounts[block.leader][i], reacquired)
            jumped |= accounts[block.leader][i].event == JUMP
    renewed = histories[block.leader].likeliest >= plan.renewing
    if plan.follows and plan.learns_disturbance and (reacquired or jumped or renewed):
        tree.copy(plan, block.leader, FOLLOWER, histories, accounts, beliefs)
    return reacquired and (plan.learns_disturbance > 0 or not plan.follows)
