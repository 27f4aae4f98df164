<?php

declare(strict_types=1);

namespace Bundling;

/** The service is there, and will not honour what was sent. */
final class Refused extends \RuntimeException
{
    /** The reason is one word, such as expired. */
    public function __construct(public readonly string $reason, string $detail)
    {
        parent::__construct($detail);
    }

    public static function text(string $reason): string
    {
        return $reason === 'expired'
            ? __('This bundle offer has expired.', 'bundling')
            : __('This bundle offer is no longer available.', 'bundling');
    }
}
