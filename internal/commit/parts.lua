-- Included by the scripts for sessions across shards.
--
-- Such a session has a token, and a part in each shard. It is committed if and only if every part
-- gets into its queue. The fields of the hash:
--   <token>       "state session epoch round shards", the last a bit mask in hex. The state is
--                 p, prepared; a, aborted; or c, committed, after which come the queue's tail when
--                 it learnt that, and the number of the part in each shard.
--   <token>+      while it is prepared, what anyone needs in order to finish it
--   <token>!      then too, once it is sealed, the tail at that time
--   <token><row>  then too, the entry that a per-record increment began from
-- A part that another client finishes, or that was sent twice, leaves its state among the lanes too,
-- where it can still be found when the queue has been trimmed. A new epoch keeps a commit's as <token>=,
-- for its owner alone.

local PARTS = keyOf('parts')

local function partOf(token)
  return call('HGET', PARTS, token) or string.match(call('HGET', LANES, token) or '', '^%d+ (.*)$')
end

local function headerOf(i)
  return call('GETRANGE', KEYS[FIXED + i], 0, VERSION_SIZE)
end

-- Makes sure that the shard takes no more parts of a round.
local function closeRound(round)
  if round >= tonumber(call('HGET', STATE, 'round') or 0) then
    ignoreMaxMemory()
    call('HSET', STATE, 'round', format('%d', round + 1), 'in_round', 0)
  end
end

-- Returns the last epoch that found the store ahead of the shard's per-record writes. A part from
-- before it may have been finished once already, and must not put its old values back.
local function rewound()
  return call('HGET', STATE, 'rewound') or ''
end
