-- Commits a group of sessions: judges each in turn, then buffers those that pass,
-- updates their entries and points the mapping at them.
-- ARGV: those of entries.lua, then the lane, the group's number in it, and the backlog's limits in
--       bytes and milliseconds, each 0 if there is none. Then, from a client that remembers entries,
--       what it holds; see news.lua.
-- Returns: the number of its last session and its mark, each 0 if it has none, and one
--          outcome for each unit of the plan. While commits are halted, it has the one outcome 'h'.
--          For such a client, unless it is asking again, the version and its own message follow.

local lane, number = ARGV[6], tonumber(ARGV[7])

local lastNumber, lastSeq, lastMark, lastOutcomes = string.match(call('HGET', LANES, lane) or '', '^%d+ (%d+) (%d+) (%d+) (%a*)$')
if not lastNumber or tonumber(lastNumber) > number then
  return redis.error_reply('CADSLANE the lane is closed')
elseif tonumber(lastNumber) == number then
  return { lastSeq, lastMark, lastOutcomes } -- the first reply was lost
elseif layout ~= ARGV[5] then
  return redis.error_reply(OTHER_LAYOUT)
end

local queued, refusal = admit(ARGV[8], ARGV[9])
if refusal then
  return refusal
elseif not queued then
  ignoreMaxMemory()
  call('HSET', LANES, lane, format('%d ', now()) .. ARGV[7] .. ' 0 0 h')
  return { 0, 0, 'h' }
end

local planAt, at, units, passed = takeShortCuts(FIRST_UNIT, 1)
local outcomes, mark, message, publishRest = string.rep(OK, units), '0', nil, nil

-- Most groups need no more, and defining the rest would add a third to a small one's time.
if planAt <= #plan or subscribers then
  --[[ scripts.go puts rows.lua here, with what that needs ]]

  if anyLeases then
    useLeases()
  end
  local holders, kept, keptAt = {}, {}, 1 -- the records, less those that failed
  while planAt <= #plan do
    local outcome, sessions, nextPlan, next, holder = run(planAt + byte(plan, planAt), at)
    if outcome == OK then
      passed, holders[#holders + 1] = passed + sessions, holder
    else
      kept[#kept + 1], keptAt = sub(records, keptAt, at - 1), next
    end
    planAt, at, units, sessions = takeShortCuts(nextPlan, next)
    outcomes, passed = outcomes .. outcome .. string.rep(OK, units), passed + sessions
  end
  if keptAt > 1 then
    records = table.concat(kept) .. sub(records, keptAt)
  end

  function publishRest()
    if deeds then
      mark = publishDeeds()
    end
    message = subscribers and announceWrites(true, ARGV[10])
    for _, holder in ipairs(holders) do
      dismiss(holder)
    end
  end
end

-- Redis may refuse only a script's first write, which is the XADD or the HINCRBY.
local seq, time = '0', format('%d', now())
if passed > 0 then
  seq, queued = enqueue(passed, records, time, queued)
end
if passed > 0 or deeds then
  if publishRest then
    publishRest()
  end
  publishEntries(seq)
  call('HSET', STATE, 'tail', passed > 0 and seq or counters[2], 'clock', format('%d', clock), 'queued_bytes', format('%d', queued))
else
  ignoreMaxMemory()
end

call('HSET', LANES, lane, time .. ' ' .. ARGV[7] .. ' ' .. seq .. ' ' .. mark .. ' ' .. outcomes)
return { seq, mark, outcomes, ARGV[10] and version, message or nil }
