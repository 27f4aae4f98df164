<?php

declare(strict_types=1);

namespace Bundling;

/** The service is slow, away or misconfigured. The shop carries on without it. */
final class Away extends \RuntimeException
{
}
